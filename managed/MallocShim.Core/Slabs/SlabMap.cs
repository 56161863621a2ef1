using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Slabs;

/// <summary>
/// Finds the <see cref="Granule"/> of an address, with no lock. There is a leaf for each 2 MiB that has held a slab,
/// and leaves never move or go away. The root wraps around every 32 GiB. The first leaf to need a place in it keeps
/// that place, and later ones are chained behind it.
/// </summary>
/// <remarks>
/// A lookup reads only the granule that its address lies in. So for a live block of any kind, it never reads one that
/// another thread may be changing.
/// </remarks>
internal unsafe struct SlabMap
{
    private const nuint LeafSpan = 2 * Bytes.MiB;
    private const int GranulesPerLeaf = (int)(LeafSpan / Run.GranuleSize);
    private const int RootLength = 16384;

    // For each place, its first leaf and that leaf's key. A key is stored after its leaf, and neither changes.
    private Root _leaves;
    private Root _keys;

    /// <summary>The quick way to a live slot. It misses one whose leaf is not the first in its place.</summary>
    [MethodImpl(AggressiveInlining)]
    public static bool TryFindLive(SlabMap* map, void* pointer, out Granule* granule, out SlotState* state)
    {
        nuint key = KeyOf(pointer);
        nuint place = key % RootLength;
        granule = null;
        state = null;
        if (Volatile.Read(ref ((nuint*)map)[RootLength + place]) != key)
            return false;
        granule = GranuleIn(((Leaf**)map)[place], pointer);
        return granule->StartsSlot(pointer, out state) && *state == SlotState.Live;
    }

    /// <summary>Readies a zeroed map. Its first place gets a key that no address of that place has.</summary>
    public void Open() => _keys[0] = 1;

    /// <summary>The granule of an address, or null if no slab has been near.</summary>
    [MethodImpl(AggressiveInlining)]
    public Granule* At(void* address)
    {
        var leaf = (Leaf*)Volatile.Read(ref PlaceOf(ref _leaves, address));
        while (leaf != null && leaf->Key != KeyOf(address))
            leaf = (Leaf*)Volatile.Read(ref leaf->Next);
        return leaf != null ? GranuleIn(leaf, address) : null;
    }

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

            leaf->Key = KeyOf(address);
            var first = (Leaf*)PlaceOf(ref _leaves, address);
            if (first != null)
            {
                leaf->Next = first->Next;
                Volatile.Write(ref first->Next, (nuint)leaf);
                continue;
            }
            Volatile.Write(ref PlaceOf(ref _leaves, address), (nuint)leaf);
            Volatile.Write(ref PlaceOf(ref _keys, address), leaf->Key);
        }
        return true;
    }

    public void Add(Slab* slab, byte shard)
    {
        Granule* first = At(slab->Run.Start);
        first->Describe(slab, shard);
        FillAfterFirst(slab, first);
    }

    public void Remove(Slab* slab)
    {
        Granule* first = At(slab->Run.Start);
        first->Vacate();
        FillAfterFirst(slab, first);
    }

    [MethodImpl(AggressiveInlining)]
    private static Granule* GranuleIn(Leaf* leaf, void* address) =>
        (Granule*)((byte*)leaf + ((nuint)address / (Run.GranuleSize / 32) & ((GranulesPerLeaf - 1) * 32)));

    /// <summary>Keys count from 1, so that the null pointer matches no empty place.</summary>
    [MethodImpl(AggressiveInlining)]
    private static nuint KeyOf(void* address) => ((nuint)address + LeafSpan) / LeafSpan;

    [MethodImpl(AggressiveInlining)]
    private static ref nuint PlaceOf(ref Root root, void* address) =>
        ref Unsafe.Add(ref root[0], KeyOf(address) % RootLength);

    /// <summary>Granules past the start of the last slot are never asked about.</summary>
    private void FillAfterFirst(Slab* slab, Granule* first)
    {
        byte* last = slab->AddressOf((nuint)slab->Capacity - 1);
        for (byte* address = slab->Run.Start + Run.GranuleSize; address <= last; address += Run.GranuleSize)
            *At(address) = *first;
    }

    private struct Leaf
    {
        public Granules Granules;
        public nuint Key;
        public nuint Next;
    }

    [InlineArray(GranulesPerLeaf)]
    private struct Granules
    {
        private Granule _first;
    }

    [InlineArray(RootLength)]
    private struct Root
    {
        private nuint _first;
    }
}
