using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Slabs;

/// <summary>
/// Finds the <see cref="Granule"/> of an address, with no lock. It is a two-level table, with a leaf for each 2 MiB
/// that has ever held a slab. Leaves never move or go away. Addresses 32 GiB apart share a place in the root: the first
/// leaf to need the place keeps it, and the others are found through a chain.
/// </summary>
/// <remarks>
/// A lookup reads only the granule that its address lies in. So for a live block of any kind, it never reads one that
/// another thread may be changing.
/// </remarks>
internal unsafe struct SlabMap
{
    public const nuint LeafSpan = 2 * Bytes.MiB;

    private const int GranulesPerLeaf = (int)(LeafSpan / Run.GranuleSize);
    private const int LeafBytes = GranulesPerLeaf * Granule.Size;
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
    public static bool TryFind(SlabMap* map, void* pointer, out Granule* granule)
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
    public static bool TryFindLive(SlabMap* map, void* pointer, out Granule* granule, out SlotState* state)
    {
        state = null;
        return TryFind(map, pointer, out granule) && Granule.TryLocate(granule, pointer, out state)
            && *state == SlotState.Live;
    }

    /// <summary>
    /// Readies a zeroed map. Place 0 gets a key other than 0, so that the null pointer does not match it.
    /// </summary>
    public void Open() => _keys[0] = 1;

    /// <summary>The granule of an address, or null if no slab has been near.</summary>
    public Granule* At(void* address) =>
        TryFind((SlabMap*)Unsafe.AsPointer(ref this), address, out Granule* granule) ? granule : Search(address);

    /// <summary>Makes sure that the granules of a range exist. The caller holds the heap's lock.</summary>
    public bool Cover(byte* start, byte* end, ref SideMemory memory)
    {
        for (byte* address = Bytes.RoundDown(start, LeafSpan); address < end; address += LeafSpan)
        {
            if (At(address) != null)
                continue;
            var leaf = (Leaf*)memory.Take((nuint)sizeof(Leaf));
            if (leaf == null)
                return false;

            nuint place = KeyOf(address) % RootLength;
            (leaf->Key, leaf->Next) = (KeyOf(address), _chains[place]);
            Volatile.Write(ref _chains[place], (nuint)leaf);
            if (leaf->Next != 0)
                continue;
            _origins[place] = (nuint)leaf - (leaf->Key * LeafBytes);
            Volatile.Write(ref _keys[place], leaf->Key);
        }
        return true;
    }

    public void Add(Slab* slab, byte shard)
    {
        for (uint index = 0; index < slab->Capacity; index = slab->FirstInLaterGranule(index))
            At(slab->AddressOf(index))->Describe(slab, index, shard);
    }

    public void Remove(Slab* slab)
    {
        byte* last = slab->AddressOf((nuint)slab->Capacity - 1);
        for (byte* address = slab->Run.Start; address <= last; address += Run.GranuleSize)
            At(address)->Vacate();
    }

    /// <summary>
    /// Whether seven eighths of a leaf's granules have slots of at most a page. Other threads may be changing them, so
    /// this is a hint.
    /// </summary>
    public bool IsFullOfSmallSlots(byte* leafStart)
    {
        int others = 0;
        for (Granule* first = At(leafStart), next = first; next < first + GranulesPerLeaf; next++)
            others += next->HasSmallSlots ? 0 : 1;
        return others <= GranulesPerLeaf / 8;
    }

    private static nuint KeyOf(void* address) => (nuint)address / LeafSpan;

    [MethodImpl(NoInlining)]
    private Granule* Search(void* address)
    {
        var leaf = (Leaf*)Volatile.Read(ref _chains[KeyOf(address) % RootLength]);
        while (leaf != null && leaf->Key != KeyOf(address))
            leaf = (Leaf*)leaf->Next;
        return leaf != null ? (Granule*)leaf + ((nuint)address / Run.GranuleSize % GranulesPerLeaf) : null;
    }

    private struct Leaf
    {
        public fixed byte Granules[LeafBytes];
        public nuint Key;
        public ulong Next;
    }
}
