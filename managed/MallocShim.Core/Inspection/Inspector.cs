using MallocShim.Core.Allocation;
using MallocShim.Core.Slabs;

namespace MallocShim.Core.Inspection;

/// <summary>Looks at a heap and its slabs, with both held still.</summary>
internal static unsafe class Inspector
{
    public static void Read(ref Allocator allocator, out Statistics result)
    {
        using CacheRegistry.Visit visit = allocator.Slabs.Caches.VisitAll(allocator.Cache);
        using var held = allocator.Heap.Lock.Enter();
        Statistics.Read(ref allocator.Heap, out result);
        result.CountSlots(ref allocator.Slabs);
    }

    /// <inheritdoc cref="Snapshot.Take"/>
    public static bool Take(ref Allocator allocator, ref Snapshot snapshot)
    {
        using CacheRegistry.Visit visit = allocator.Slabs.Caches.VisitAll(allocator.Cache);
        using var held = allocator.Heap.Lock.Enter();
        return snapshot.Take(ref allocator.Heap);
    }

    public static Fault Verify(ref Allocator allocator)
    {
        Fault fault = SlabVerifier.VerifyBins(allocator.Cache);
        if (fault.Exists)
            return fault;

        using CacheRegistry.Visit visit = allocator.Slabs.Caches.VisitAll(allocator.Cache);
        using var held = allocator.Heap.Lock.Enter();
        fault = HeapVerifier.Verify(ref allocator.Heap.Blocks);
        return fault.Exists ? fault : SlabVerifier.Verify(ref allocator.Slabs);
    }
}
