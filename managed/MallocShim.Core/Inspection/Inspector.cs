using MallocShim.Core.Allocation;
using MallocShim.Core.Os;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;

namespace MallocShim.Core.Inspection;

/// <summary>
/// Inspects a heap and its slabs, holding all their locks. Each method takes the caller's cache, if any.
/// </summary>
internal static unsafe class Inspector
{
    public static void Read(ref Allocator allocator, ThreadCache* caller, out Statistics result)
    {
        using var held = new AllLocks(ref allocator, caller);
        Statistics.Read(ref allocator.Heap, out result);
        if (allocator.Caches.Slabs != null)
            result.CountSlots(ref allocator.Caches);
    }

    /// <summary>
    /// Whether the bytes in live blocks are above a mark, which then rises to them. This takes no lock, and so is a
    /// hint. Slots in other threads' caches count as live.
    /// </summary>
    public static bool HasRisenAbove(ref Allocator allocator, ThreadCache* caller, ref nuint mark)
    {
        ref CacheRegistry caches = ref allocator.Caches;
        nuint live = Bytes.Beyond(allocator.Heap.UsedBytes, caches.Slabs != null ? caches.Slabs->Chunks.Size : 0);
        for (Shard* shard = caches.FirstShard; shard != null; shard = caches.Slabs->After(shard))
            live += shard->Counts.TakenBytes;
        for (nuint index = 0; caller != null && index < SizeClass.Count && live > mark; index++)
        {
            if (caller->FirstBin[index].Count is > 0 and var cached)
                live = Bytes.Beyond(live, (nuint)cached * new SizeClass(index).SlotSize);
        }

        bool hasRisen = live > mark;
        mark = Math.Max(mark, live);
        return hasRisen;
    }

    /// <inheritdoc cref="HeapWalk"/>
    /// <returns>False if the visitor ended the walk.</returns>
    public static bool Walk<TVisitor>(ref Allocator allocator, ThreadCache* caller, ref TVisitor visitor)
        where TVisitor : struct, IPayloadVisitor
    {
        using var held = new AllLocks(ref allocator, caller);
        return HeapWalk.Show(ref allocator.Heap, allocator.Caches.Slabs, ref visitor);
    }

    /// <summary>As <see cref="Allocator.UsableSize"/>, for a caller that must not wait for the heap's lock.</summary>
    public static nuint UsableSizeWithoutLock(ref Allocator allocator, void* pointer) =>
        allocator.IsSlot(pointer, out _, out _) ? allocator.UsableSize(pointer)
            : allocator.Heap.UsableSizeWhileLocked(pointer);

    public static Fault Verify(ref Allocator allocator, ThreadCache* caller)
    {
        using var held = new AllLocks(ref allocator, caller);
        Fault fault = HeapVerifier.Verify(ref allocator.Heap.Blocks);
        return fault.Exists || allocator.Caches.Slabs == null
            ? fault
            : SlabVerifier.Verify(ref allocator.Caches, caller);
    }

    /// <summary>Says why a pointer is not a live block.</summary>
    [MethodImpl(NoInlining)]
    public static Text Explain(ref Allocator allocator, ThreadCache* caller, void* pointer)
    {
        using var held = new AllLocks(ref allocator, caller);
        return Misuse.Explain(ref allocator, pointer);
    }
}
