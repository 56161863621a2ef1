using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Heaps.Allocation;

namespace MallocShim.Core.Heaps.Inspection;

/// <summary>
/// Inspects a heap and its slabs, holding all their locks. Each method takes the caller's cache, if any.
/// </summary>
internal static unsafe class Inspector
{
    public static void Read(ref Allocator allocator, ThreadCache* caller, out Statistics result)
    {
        using var held = new AllLocks(ref allocator, caller);
        Statistics.Read(ref allocator, out result);
    }

    /// <summary>
    /// Whether the bytes in live blocks are above a mark, which then rises to them. This takes no lock, and so is a
    /// hint. Slots in other threads' caches count as live.
    /// </summary>
    public static bool HasRisenAbove(ref Allocator allocator, ThreadCache* caller, ref nuint mark)
    {
        Usage.Read(ref allocator, out Usage usage);
        nuint live = usage.Taken + allocator.Mapped.Total.Size;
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
        return HeapWalk.Show(ref allocator, ref visitor);
    }

    public static Fault Verify(ref Allocator allocator, ThreadCache* caller)
    {
        using var held = new AllLocks(ref allocator, caller);
        Fault fault = HeapVerifier.Verify(ref allocator.Exact.Blocks);
        if (!fault.Exists && allocator.Caches.Slabs != null)
            fault = SlabVerifier.Verify(ref allocator.Caches, caller);
        return fault.Exists ? fault : RecordVerifier.Verify(ref allocator);
    }

    /// <summary>Says why a pointer is not a live block.</summary>
    [MethodImpl(NoInlining)]
    public static Text Explain(ref Allocator allocator, ThreadCache* caller, void* pointer)
    {
        using var held = new AllLocks(ref allocator, caller);
        return Misuse.Explain(ref allocator, pointer);
    }
}
