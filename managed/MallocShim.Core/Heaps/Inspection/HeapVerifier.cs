using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Heap;
using MallocShim.Core.Courses.Placement;

namespace MallocShim.Core.Heaps.Inspection;

/// <summary>Checks a heap's tags, indexes and counters against each other. It follows no pointer unchecked.</summary>
internal static unsafe class HeapVerifier
{
    /// <summary>The first fault in a heap that the caller has locked.</summary>
    public static Fault Verify(ref BlockHeap heap)
    {
        BlockSet live = default;
        BlockSet free = default;
        nuint segmentBytes = 0;
        for (Segment* segment = heap.Segments.First; segment < heap.Segments.End; segment++)
        {
            Fault fault = VerifyTags(ref heap, segment, ref live, ref free);
            if (fault.Exists)
                return fault;
            segmentBytes += segment->Size;
        }

        if (live.Bytes != heap.LiveBytes || live.Count != heap.LiveCount || free.Bytes != heap.FreeBytes
            || free.Count != heap.FreeCount || segmentBytes != heap.Segments.Size)
        {
            return new Fault("the counters disagree with the blocks"u8, null);
        }

        for (Order order = Order.ByAddress; order <= Order.ByRecency; order = (Order)((int)order * 2))
        {
            if (heap.Indexes.Has(order) && !IndexHolds(ref heap, order, free))
                return new Fault("the index disagrees with the free blocks (a write after free?)"u8, null);
        }
        return default;
    }

    /// <summary>
    /// What is wrong with one block's own tags, if anything. If nothing is, its successor can be read.
    /// </summary>
    public static Text CheckTags(Block block, Segment* segment, Seal seal)
    {
        if (block.Size < Block.MinSize || block.Size % Block.Alignment != 0
            || block.Size > Bytes.Between(block.Address, segment->EndMarker.Address)
            || !(block.HasFreeHeader || block.IsSealed(seal) || block.HoldsThreadHeap(seal)))
        {
            return "a block's header is damaged (a write past the end of the block before?)"u8;
        }
        if (block.IsFree && !block.HasValidFooter)
            return "a free block's trailing size is damaged (a write after free?)"u8;
        return default;
    }

    private static Fault VerifyTags(ref BlockHeap heap, Segment* segment, ref BlockSet live, ref BlockSet free)
    {
        bool followsFree = false;
        Block block = segment->First;
        for (; !block.Is(segment->EndMarker); block = block.Next)
        {
            Text problem = CheckTags(block, segment, heap.Seal);
            if (!problem.IsEmpty)
                return new Fault(problem, block.Payload);
            if (block.FollowsFree != followsFree || (followsFree && block.IsFree))
                return new Fault("a block disagrees with the one before it"u8, block.Payload);

            followsFree = block.IsFree;
            (followsFree ? ref free : ref live).Add(block);
            byte* usedEnd = block.IsFree ? block.UnusedStart : block.Next.Address;
            if (heap.TracksPages && !RecordVerifier.AreInUse(heap.Space, block.Address, usedEnd))
                return new Fault("a block lies on a page that counts as free"u8, block.Payload);
        }

        return block.IsEndMarker && !block.IsFree && block.FollowsFree == followsFree
            ? default
            : new Fault("a segment's end marker is damaged (a write past the end of its last block?)"u8, block.Payload);
    }

    private static bool IndexHolds(ref BlockHeap heap, Order order, BlockSet free)
    {
        var listed = new ListedBlocks((BlockHeap*)Unsafe.AsPointer(ref heap));
        return heap.Indexes.Visit(order, 0, ref listed) && listed.BlockSet.Matches(free);
    }

    /// <summary>A summary of a set of blocks, which two different sets are most unlikely to share.</summary>
    private struct BlockSet
    {
        public nuint Count;
        public nuint Bytes;
        private ulong _fingerprint;

        public void Add(Block block)
        {
            Count++;
            Bytes += block.Size;
            ulong mixed = (ulong)block.Address * 0x9E3779B97F4A7C15;
            _fingerprint += mixed ^ (mixed >> 29);
        }

        public readonly bool Matches(BlockSet other) =>
            Count == other.Count && Bytes == other.Bytes && _fingerprint == other._fingerprint;
    }

    private struct ListedBlocks(BlockHeap* heap) : IBlockVisitor
    {
        public BlockSet BlockSet;

        public bool Visit(Block block)
        {
            Segment* segment = heap->Segments.Find(block.Address);
            if (segment == null || block.Address >= segment->EndMarker.Address
                || !block.IsFree || !CheckTags(block, segment, heap->Seal).IsEmpty)
            {
                return false;
            }

            BlockSet.Add(block);
            return BlockSet.Count <= heap->FreeCount; // More would mean a cycle.
        }
    }
}
