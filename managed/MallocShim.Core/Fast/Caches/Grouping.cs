using System.Runtime.Intrinsics;
using MallocShim.Core.Fast.Runs;

namespace MallocShim.Core.Fast.Caches;

/// <summary>
/// Orders a batch of remote frees so that the slots of one granule lie together. A shard does most of its work once for
/// each stretch of slots from one slab. So this shortens the time for which its lock is held, and its own thread waits.
/// </summary>
internal static unsafe class Grouping
{
    /// <summary>So many slots are sorted at a time. Their copy takes 2 KiB of the stack.</summary>
    public const int PartLength = 128;

    // Granules within 1 MiB get buckets of their own. Two that share one only stay mixed.
    private const int BucketCount = 64;

    // In a shorter part, too few slots share a slab to pay for a pass over the buckets.
    private const int ShortestPart = BucketCount / 2;

    // Few, because a wrong guess loses only the time that sorting one part takes or saves.
    private const int SlotsSampled = 8;

    public static void ByGranule(Slot* first, Slot* end)
    {
        for (; end - first >= ShortestPart; first += PartLength)
        {
            if (!LooksGrouped(first))
                Sort(first, end - first > PartLength ? first + PartLength : end);
        }
    }

    /// <summary>Whether half of the first slots share a bucket with the next, as those of one size do.</summary>
    private static bool LooksGrouped(Slot* first)
    {
        int alike = 0;
        for (int index = 0; index < SlotsSampled; index++)
            alike += BucketOf(first + index) == BucketOf(first + index + 1) ? 1 : 0;
        return 2 * alike >= SlotsSampled;
    }

    /// <summary>A counting sort by bucket.</summary>
    [MethodImpl(NoInlining)]
    private static void Sort(Slot* first, Slot* end)
    {
        Unsafe.SkipInit(out Part part);
        Unsafe.SkipInit(out Buckets buckets);
        var copy = (Slot*)&part;
        var places = (byte*)&buckets;
        for (int bucket = 0; bucket < BucketCount; bucket += Vector128<byte>.Count)
            Vector128<byte>.Zero.Store(places + bucket);

        for (Slot* slot = first; slot != end; slot++)
        {
            places[BucketOf(slot)]++;
            *copy++ = *slot;
        }

        // Each count becomes the end of its bucket, which then fills downward.
        for (nuint bucket = 0, sum = 0; bucket < BucketCount; bucket++)
            places[bucket] = (byte)(sum += places[bucket]);
        while (copy-- != (Slot*)&part)
            first[--places[BucketOf(copy)]] = *copy;
    }

    private static nuint BucketOf(Slot* slot) => (nuint)slot->Address / Run.GranuleSize % BucketCount;

    [InlineArray(PartLength)]
    private struct Part
    {
        private Slot _first;
    }

    [InlineArray(BucketCount)]
    private struct Buckets
    {
        private byte _first;
    }
}
