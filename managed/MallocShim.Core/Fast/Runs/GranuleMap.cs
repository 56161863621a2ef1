using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Fast.Runs;

/// <summary>
/// Finds the <see cref="Granule"/> and the <see cref="Run"/> record of an address, with no lock. It is a two-level
/// table, with a leaf for each 2 MiB that the page heap has ever had. Leaves never move or go away. Addresses 32 GiB
/// apart share a place in the root: the first leaf to need the place keeps it, and the others are found through a
/// chain.
/// </summary>
/// <remarks>
/// A lookup reads only the granule that its address lies in. So for a live block of any kind, it never reads one that
/// another thread may be changing.
/// </remarks>
internal unsafe struct GranuleMap
{
    public const nuint LeafSpan = 2 * Bytes.MiB;

    /// <summary>A slab that lends its gaps has a state for each so many bytes: the alignment of every slot.</summary>
    public const nuint GuestUnit = 16;

    /// <summary>The distance in a leaf from a granule's first record to its second.</summary>
    public const int RunOffset = LeafBytes;

    private const int GranulesPerLeaf = (int)(LeafSpan / Run.GranuleSize);
    private const int LeafBytes = GranulesPerLeaf * Granule.Size;

    // The root's pages are touched only as the heap reaches them, so its length costs addresses alone.
    private const int RootLength = 16384;

    // For each place in the root, its first leaf's origin and key. The origin is where the granule of address 0 would
    // be if the leaf reached back so far. The key is stored last, and neither changes afterwards.
    private fixed ulong _origins[RootLength];
    private fixed ulong _keys[RootLength];

    // For each place in the root, the head of the chain of all its leaves.
    private fixed ulong _chains[RootLength];

    /// <summary>
    /// The fast path's lookup. It fails for a leaf that is not the first in its place; <see cref="At"/> does not.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static bool TryFind(GranuleMap* map, void* pointer, out Granule* granule)
    {
        nuint key = KeyOf(pointer);
        nuint place = (uint)key % RootLength;
        if (Volatile.Read(ref ((nuint*)map)[RootLength + place]) != key)
        {
            granule = null;
            return false;
        }
        granule = (Granule*)(((nuint)pointer / Run.GranuleSize * Granule.Size) + ((nuint*)map)[place]);
        return true;
    }

    /// <summary>The fast path's lookup of a live slot. The map must be open.</summary>
    [MethodImpl(AggressiveInlining)]
    public static bool TryFindLive(GranuleMap* map, void* pointer, out Granule* granule, out SlotState* state)
    {
        state = null;
        return TryFind(map, pointer, out granule) && Granule.TryLocate(granule, pointer, out state)
            && *state == SlotState.Live;
    }

    /// <summary>
    /// Readies a zeroed map. Place 0 gets a key other than 0, so that the null pointer does not match it.
    /// </summary>
    public void Open() => _keys[0] = 1;

    /// <summary>The granule of an address, or null if the page heap has never been near.</summary>
    [MethodImpl(AggressiveInlining)]
    public Granule* At(void* address) =>
        TryFind((GranuleMap*)Unsafe.AsPointer(ref this), address, out Granule* granule) ? granule : Search(address);

    /// <summary>The same for the record of a run.</summary>
    [MethodImpl(AggressiveInlining)]
    public Run* RunAt(void* address) =>
        TryFind((GranuleMap*)Unsafe.AsPointer(ref this), address, out Granule* granule)
        || (granule = Search(address)) != null
            ? granule->Run
            : null;

    /// <summary>Writes the record of a run that is in use.</summary>
    [MethodImpl(AggressiveInlining)]
    public Run* NewRun(byte* start, int granules)
    {
        Run* run = RunAt(start);
        run->Start = start;
        run->Granules = granules;
        return run;
    }

    /// <summary>The page record's region for a run's start.</summary>
    [MethodImpl(AggressiveInlining)]
    public static Region* RegionOf(Run* run) => LeafOf(run->Granule, run->Start)->Region;

    /// <summary>The same for any address of the page heap.</summary>
    public Region* RegionAt(byte* address) => LeafOf(At(address), address)->Region;

    /// <summary>Where a guest at an address would have its state; null unless the address is in a host.</summary>
    [MethodImpl(AggressiveInlining)]
    public static SlotState* GuestStateAt(Granule* granule, void* address)
    {
        ulong origin = LeafOf(granule, (byte*)address)->GuestOrigins[IndexInLeaf(address)];
        return origin != 0 && (nuint)address % GuestUnit == 0
            ? (SlotState*)(origin + ((nuint)address / GuestUnit))
            : null;
    }

    /// <summary>Gives a slab a table of guests' states; or, with null, takes it away.</summary>
    public void SetGuestStates(Run* run, SlotState* states)
    {
        ulong origin = states != null ? (nuint)states - ((nuint)run->Start / GuestUnit) : 0;
        for (byte* address = run->Start; address < run->End; address += Run.GranuleSize)
            Volatile.Write(ref LeafOf(At(address), address)->GuestOrigins[IndexInLeaf(address)], origin);
    }

    /// <summary>Makes sure that a range has records. The caller holds the lock of its address space.</summary>
    public bool Cover(byte* start, byte* end, AddressSpace* space)
    {
        for (byte* address = Bytes.RoundDown(start, LeafSpan); address < end; address += LeafSpan)
        {
            if (At(address) != null)
                continue;
            var leaf = (Leaf*)space->SideMemory.Take((nuint)sizeof(Leaf));
            if (leaf == null)
                return false;

            nuint place = KeyOf(address) % RootLength;
            leaf->Region = space->Record.RegionOf(address);
            (leaf->Key, leaf->Next) = (KeyOf(address), _chains[place]);
            Volatile.Write(ref _chains[place], (nuint)leaf);
            if (leaf->Next != 0)
                continue;
            _origins[place] = (nuint)leaf - (leaf->Key * LeafBytes);
            Volatile.Write(ref _keys[place], leaf->Key);
        }
        return true;
    }

    [MethodImpl(AggressiveInlining)]
    private static Leaf* LeafOf(Granule* granule, byte* address) =>
        (Leaf*)((byte*)granule - ((nuint)address / (Run.GranuleSize / Granule.Size) & (LeafBytes - Granule.Size)));

    private static nuint IndexInLeaf(void* address) => (nuint)address / Run.GranuleSize % GranulesPerLeaf;

    private static nuint KeyOf(void* address) => (nuint)address / LeafSpan;

    [MethodImpl(NoInlining)]
    private Granule* Search(void* address)
    {
        var leaf = (Leaf*)Volatile.Read(ref _chains[KeyOf(address) % RootLength]);
        while (leaf != null && leaf->Key != KeyOf(address))
            leaf = (Leaf*)leaf->Next;
        return leaf != null ? (Granule*)leaf + IndexInLeaf(address) : null;
    }

    private struct Leaf
    {
        public fixed byte Granules[LeafBytes];
        public fixed byte Runs[LeafBytes];
        public Region* Region;
        public nuint Key;
        public ulong Next;

        // For each granule of a host, where the state of a guest at address 0 would be; else 0.
        public fixed ulong GuestOrigins[GranulesPerLeaf];
    }
}
