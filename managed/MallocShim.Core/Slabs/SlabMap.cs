using System.Diagnostics.CodeAnalysis;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Slabs;

/// <summary>
/// Finds the <see cref="Granule"/> of an address, with no lock. There is a leaf for each 2 MiB that has held a slab,
/// and leaves never move or go away. The root wraps around every 32 GiB, and leaves that share a place in it make a
/// chain.
/// </summary>
internal unsafe struct SlabMap
{
    private const nuint LeafSpan = 2 * Bytes.MiB;
    private const int GranulesPerLeaf = (int)(LeafSpan / Run.GranuleSize);
    private const int RootLength = 16384;

    private Root _root;

    /// <summary>
    /// The quick way to a live slot, which may miss one in a heap that is spread over more than the root covers. It
    /// need not check that the leaf is the right one: no slot of a wrong granule starts at the pointer.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static bool TryFindLive(SlabMap* map, void* pointer, out Granule* granule, out SlotState* state)
    {
        Leaf* leaf = ((Leaf**)map)[(nuint)pointer / LeafSpan % RootLength];
        granule = GranuleIn(leaf, pointer);
        state = null;
        return leaf != null && granule->StartsSlot(pointer, out state) && *state == SlotState.Live;
    }

    /// <summary>The granule of an address, or null if no slab has been near.</summary>
    [MethodImpl(AggressiveInlining)]
    public Granule* At(void* address)
    {
        var leaf = (Leaf*)PlaceOf(address);
        while (leaf != null && leaf->Key != (nuint)address / LeafSpan)
            leaf = (Leaf*)leaf->Next;
        return leaf != null ? GranuleIn(leaf, address) : null;
    }

    /// <summary>Makes sure that the granules of a range exist. Those who call this take turns.</summary>
    public bool Cover(byte* start, byte* end, ref SideMemory memory)
    {
        for (byte* address = Bytes.RoundDown(start, LeafSpan); address < end; address += LeafSpan)
        {
            if (At(address) != null)
                continue;
            var leaf = (Leaf*)memory.Take((nuint)sizeof(Leaf));
            if (leaf == null)
                return false;

            leaf->Key = (nuint)address / LeafSpan;
            leaf->Next = PlaceOf(address);
            Volatile.Write(ref PlaceOf(address), (nint)leaf);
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
        *first = default;
        FillAfterFirst(slab, first);
    }

    [MethodImpl(AggressiveInlining)]
    private static Granule* GranuleIn(Leaf* leaf, void* address) =>
        (Granule*)((byte*)leaf + ((nuint)address / (Run.GranuleSize / 32) & ((GranulesPerLeaf - 1) * 32)));

    [UnscopedRef, MethodImpl(AggressiveInlining)]
    private ref nint PlaceOf(void* address) => ref Unsafe.Add(ref _root[0], (nuint)address / LeafSpan % RootLength);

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
        public nint Next;
    }

    [InlineArray(GranulesPerLeaf)]
    private struct Granules
    {
        private Granule _first;
    }

    [InlineArray(RootLength)]
    private struct Root
    {
        private nint _first;
    }
}
