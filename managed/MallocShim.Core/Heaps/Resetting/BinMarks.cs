using System.Numerics;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Fast.Slabs;
using MallocShim.Core.Heaps.Allocation;

namespace MallocShim.Core.Heaps.Resetting;

/// <summary>
/// A reset marks the tops of the calling thread's bins, when no slot is live. A pop leaves its slot in the bin's array.
/// So if that thread has only popped and pushed since, its next reset finds the live slots between each top and its
/// mark, and need not look at any slab.
/// </summary>
/// <remarks>Anything but a pop or a push sets <see cref="Shard.HasChanged"/>, which voids the marks.</remarks>
internal static unsafe class BinMarks
{
    /// <summary>Marks a cache's bins. Null, for a thread that has no cache, only voids the earlier marks.</summary>
    public static void Set(OwnHeap* heap, ThreadCache* cache)
    {
        heap->MarkedCache = cache;
        heap->MarkedBins[0] = heap->MarkedBins[1] = 0;
        for (uint index = 0; cache != null && index <= SizeClass.Count; index++)
        {
            Bin* bin = cache->FirstBin + index;
            bin->Mark = bin->End;
            heap->MarkedBins[index / 64] |= (bin->Count != 0 ? 1UL : 0) << (int)index;
        }
    }

    /// <summary>Makes the slots that were popped since cached again.</summary>
    /// <returns>False if some may still be live, because the marks are void or a push has overwritten them.</returns>
    public static bool TryRewind(OwnHeap* heap, ThreadCache* cache) =>
        cache != null && cache == heap->MarkedCache && !cache->Shard->HasChanged
        && TryRewind(cache->FirstBin, heap->MarkedBins[0]) && TryRewind(cache->FirstBin + 64, heap->MarkedBins[1]);

    private static bool TryRewind(Bin* first, ulong marked)
    {
        // Which bins were used cannot be guessed, so they are picked out without a branch.
        ulong used = 0;
        for (; marked != 0; marked &= marked - 1)
        {
            int index = BitOperations.TrailingZeroCount(marked);
            used |= (first[index].HasLeftMark ? 1UL : 0) << index;
        }

        for (; used != 0; used &= used - 1)
        {
            Bin* bin = first + BitOperations.TrailingZeroCount(used);
            Slot* top = bin->End;
            Slot* mark = bin->Mark;
            for (; top < mark && *top->State == SlotState.Live; top++)
                *top->State = SlotState.Cached;
            bin->RaiseTop(top);
            if (top != mark)
                return false;
        }
        return true;
    }
}
