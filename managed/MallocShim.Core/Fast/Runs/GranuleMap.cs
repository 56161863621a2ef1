using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Fast.Runs;

/// <summary>
/// Finds the <see cref="Granule"/> and the <see cref="Run"/> record of an address, with no lock. It is a two-level
/// table, with a leaf for each 2 MiB that the page heap has ever had. Leaves never move or go away. Addresses 32 GiB
/// apart share a place in the root. The first leaf to need the place keeps it, and any other goes in a second root that
/// covers its own 32 GiB. So every lookup takes constant time, and few heaps need more than the first root.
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

    // A longer root would cost only addresses, but those count against a limit on locked memory.
    private const int RootLength = 16384;

    // Linux gives no address of more than 48 bits unless it is asked to.
    private const int MostRoots = (int)((1UL << 48) / LeafSpan / RootLength) + 1;

    // Added to each address, so that the null pointer and its neighbours do not have the key of an empty place.
    private const nuint Bias = 512 * LeafSpan;

    // For each place in the root, its first leaf's origin and key. The origin is where the granule of address 0 would
    // be if the leaf reached back so far. The key is stored last, and neither changes afterwards.
    private fixed ulong _origins[RootLength];
    private fixed ulong _keys[RootLength];

    // For each 32 GiB, a table of origins; or 0.
    private fixed ulong _secondRoots[MostRoots];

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
        granule = GranuleFrom(((nuint*)map)[place], pointer);
        return true;
    }

    /// <summary>
    /// The rest of a lookup, for an address that <see cref="TryFind"/> has not found. It may give null.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static Granule* FindFar(GranuleMap* map, void* pointer)
    {
        nuint key = KeyOf(pointer);
        var root = (nuint*)(key / RootLength < MostRoots ? Volatile.Read(ref map->_secondRoots[key / RootLength]) : 0);
        nuint origin = root != null ? Volatile.Read(ref root[key % RootLength]) : 0;
        return origin != 0 ? GranuleFrom(origin, pointer) : null;
    }

    /// <summary>The fast path's lookup of a live slot.</summary>
    [MethodImpl(AggressiveInlining)]
    public static bool TryFindLive(GranuleMap* map, void* pointer, out Granule* granule, out SlotState* state)
    {
        state = null;
        return TryFind(map, pointer, out granule) && Granule.TryLocate(granule, pointer, out state)
            && *state == SlotState.Live;
    }

    /// <summary>
    /// Readies a zeroed map. Place 0 gets a key other than 0, which a wild pointer could have.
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
            nuint key = KeyOf(address), place = key % RootLength;
            bool isFirst = _origins[place] == 0;
            ref ulong secondRoot = ref _secondRoots[key / RootLength];
            if (!isFirst && secondRoot == 0)
                Volatile.Write(ref secondRoot, (nuint)space->SideMemory.Take(RootLength * sizeof(ulong)));
            var leaf = (Leaf*)(isFirst || secondRoot != 0 ? space->SideMemory.Take((nuint)sizeof(Leaf)) : null);
            if (leaf == null)
                return false;

            leaf->Region = space->Record.RegionOf(address);
            nuint origin = (nuint)leaf - (nuint)GranuleFrom(0, address);
            Volatile.Write(ref isFirst ? ref _origins[place] : ref ((ulong*)secondRoot)[place], origin);
            if (isFirst)
                Volatile.Write(ref _keys[place], key);
        }
        return true;
    }

    [MethodImpl(AggressiveInlining)]
    private static Leaf* LeafOf(Granule* granule, byte* address) =>
        (Leaf*)((byte*)granule - ((nuint)address / (Run.GranuleSize / Granule.Size) & (LeafBytes - Granule.Size)));

    private static nuint IndexInLeaf(void* address) => (nuint)address / Run.GranuleSize % GranulesPerLeaf;

    private static nuint KeyOf(void* address) => ((nuint)address + Bias) / LeafSpan;

    [MethodImpl(AggressiveInlining)]
    private static Granule* GranuleFrom(nuint origin, void* address) =>
        (Granule*)(((nuint)address / Run.GranuleSize * Granule.Size) + origin);

    [MethodImpl(NoInlining)]
    private Granule* Search(void* address) => FindFar((GranuleMap*)Unsafe.AsPointer(ref this), address);

    private struct Leaf
    {
        public fixed byte Granules[LeafBytes];
        public fixed byte Runs[LeafBytes];
        public Region* Region;

        // For each granule of a host, where the state of a guest at address 0 would be; else 0.
        public fixed ulong GuestOrigins[GranulesPerLeaf];
    }
}
