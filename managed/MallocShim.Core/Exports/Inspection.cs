using MallocShim.Core.Diagnostics;
using MallocShim.Core.Heap;
using MallocShim.Core.Slabs;

namespace MallocShim.Core.Exports;

/// <summary>Looks at the process heap and its slabs, with both held still.</summary>
internal static unsafe class Inspection
{
    private static ref SlabPool Slabs => ref ProcessHeap.Slabs;

    public static void Read(out Statistics result)
    {
        ref SharedHeap heap = ref ProcessHeap.Started;
        using CacheRegistry.Visit visit = Slabs.Caches.VisitAll(CurrentThread.Cache);
        using var held = heap.Lock.Enter();
        Statistics.Read(ref heap, out result);
        result.CountSlots(ref Slabs);
    }

    /// <inheritdoc cref="Snapshot.Take"/>
    public static bool Take(ref Snapshot snapshot)
    {
        ref SharedHeap heap = ref ProcessHeap.Started;
        using CacheRegistry.Visit visit = Slabs.Caches.VisitAll(CurrentThread.Cache);
        using var held = heap.Lock.Enter();
        return snapshot.Take(ref heap);
    }

    public static Fault Verify()
    {
        ref SharedHeap heap = ref ProcessHeap.Started;
        Fault fault = SlabVerifier.VerifyBins(CurrentThread.Cache);
        if (fault.Exists)
            return fault;

        using CacheRegistry.Visit visit = Slabs.Caches.VisitAll(CurrentThread.Cache);
        using var held = heap.Lock.Enter();
        fault = HeapVerifier.Verify(ref heap.Blocks);
        return fault.Exists ? fault : SlabVerifier.Verify(ref Slabs);
    }
}
