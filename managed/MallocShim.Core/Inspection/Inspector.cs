using MallocShim.Core.Allocation;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;

namespace MallocShim.Core.Inspection;

/// <summary>
/// Looks at a heap and its slabs, with both held still. Each method takes the caller's cache, if any.
/// </summary>
internal static unsafe class Inspector
{
    public static void Read(ref Allocator allocator, ThreadCache* caller, out Statistics result)
    {
        using var still = new Standstill(ref allocator, caller);
        Statistics.Read(ref allocator.Heap, out result);
        if (allocator.Caches.Slabs != null)
            result.CountSlots(ref allocator.Caches);
    }

    /// <inheritdoc cref="Snapshot.Take"/>
    public static bool Take(ref Allocator allocator, ThreadCache* caller, ref Snapshot snapshot)
    {
        using var still = new Standstill(ref allocator, caller);
        return snapshot.Take(ref allocator.Heap, allocator.Caches.Slabs);
    }

    public static Fault Verify(ref Allocator allocator, ThreadCache* caller)
    {
        using var still = new Standstill(ref allocator, caller);
        Fault fault = HeapVerifier.Verify(ref allocator.Heap.Blocks);
        return fault.Exists || allocator.Caches.Slabs == null
            ? fault
            : SlabVerifier.Verify(ref allocator.Caches, caller);
    }

    /// <summary>Says why a pointer is not a live block.</summary>
    [MethodImpl(NoInlining)]
    public static Text Explain(ref Allocator allocator, ThreadCache* caller, void* pointer)
    {
        using var still = new Standstill(ref allocator, caller);
        return Misuse.Explain(ref allocator, pointer);
    }
}
