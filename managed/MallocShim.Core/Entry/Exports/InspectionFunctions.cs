using System.Runtime;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Entry.Process;
using MallocShim.Core.Heaps.Allocation;
using MallocShim.Core.Heaps.Inspection;
using MallocShim.Core.Heaps.Resetting;

namespace MallocShim.Core.Entry.Exports;

using unsafe Visitor = delegate* unmanaged[SuppressGCTransition]<BlockInfo*, void*, int>;


/// <summary>
/// The statistics, walk and verify of <c>mallocshim.h</c>, for the process heap and for heaps of one's own.
/// </summary>
internal static unsafe class InspectionFunctions
{
    [RuntimeExport("mallocshim_get_stats")]
    public static int GetStatistics(Statistics* result)
    {
        ProcessHeap.Read(out Statistics statistics);
        return Deliver(&statistics, result);
    }

    [RuntimeExport("mallocshim_heap_get_stats")]
    public static int GetStatistics(OwnHeap* heap, Statistics* result)
    {
        if (heap == null)
            return Errno.FailWithStatus(Errno.Invalid);

        Reset.Finish(heap, ThreadData.Current->Number);
        using OwnHeap.Scope look = Enter(heap);
        Inspector.Read(ref heap->Allocator, look.Cache, out Statistics statistics);
        return Deliver(&statistics, result);
    }

    [RuntimeExport("mallocshim_walk")]
    public static int Walk(Visitor visit, void* context)
    {
        if (visit == null)
            return Errno.FailWithStatus(Errno.Invalid);

        ProcessHeap.EnsureStarted();
        using var quiet = Annotations.SuppressReports();
        Snapshot snapshot = default;
        bool isTaken = Inspector.Walk(ref ProcessHeap.Allocator, ThreadData.Current->Cache, ref snapshot);
        return Show(isTaken, ref snapshot, visit, context);
    }

    [RuntimeExport("mallocshim_heap_walk")]
    public static int Walk(OwnHeap* heap, Visitor visit, void* context)
    {
        if (heap == null || visit == null)
            return Errno.FailWithStatus(Errno.Invalid);
        using var quiet = Annotations.SuppressReports();
        if (heap->IsInBuffer)
            return WalkInPlace(heap, visit, context);
        Reset.Finish(heap, ThreadData.Current->Number);

        Snapshot snapshot = default;
        bool isTaken;
        using (OwnHeap.Scope look = Enter(heap))
            isTaken = Inspector.Walk(ref heap->Allocator, look.Cache, ref snapshot);
        return Show(isTaken, ref snapshot, visit, context);
    }

    [RuntimeExport("mallocshim_verify")]
    public static int Verify()
    {
        ProcessHeap.EnsureStarted();
        using var quiet = Annotations.SuppressReports();
        return Announce(Inspector.Verify(ref ProcessHeap.Allocator, ThreadData.Current->Cache));
    }

    [RuntimeExport("mallocshim_heap_verify")]
    public static int Verify(OwnHeap* heap)
    {
        if (heap == null)
            return Errno.FailWithStatus(Errno.Invalid);

        using OwnHeap.Scope look = Enter(heap);
        return Announce(Inspector.Verify(ref heap->Allocator, look.Cache));
    }

    private static OwnHeap.Scope Enter(OwnHeap* heap) => heap->EnterToInspect(ThreadData.Current->Number);

    /// <summary>The caller's struct may be from an older header or a newer one: fill in what both know.</summary>
    private static int Deliver(Statistics* statistics, Statistics* result)
    {
        if (result == null || result->StructSize < (nuint)sizeof(nuint))
            return Errno.FailWithStatus(Errno.Invalid);

        statistics->StructSize = Math.Min(result->StructSize, (nuint)sizeof(Statistics));
        Bytes.Copy(statistics, result, statistics->StructSize);
        return 0;
    }

    private static int Show(bool isTaken, ref Snapshot snapshot, Visitor visit, void* context)
    {
        int result = isTaken ? 0 : Errno.FailWithStatus(Errno.NoMemory);
        for (BlockInfo* block = snapshot.First; result == 0 && block < snapshot.End; block++)
            result = visit(block, context);
        snapshot.Dispose();
        return result;
    }

    private static int WalkInPlace(OwnHeap* heap, Visitor visit, void* context)
    {
        Cursor cursor = default;
        BlockInfo info = default;
        int result = 0;
        for (; result == 0; result = visit(&info, context))
        {
            using OwnHeap.Scope look = Enter(heap);
            Block block = cursor.Step(ref heap->Allocator.Exact.Blocks);
            if (!block.Exists)
                break;
            info.Set(block.Payload, block.PayloadSize, block.IsFree);
        }
        return result;
    }

    private static int Announce(Fault fault)
    {
        if (!fault.Exists)
            return 0;

        Writer.OpenMessage(out Writer line);
        line.Put("verify: "u8).Put(fault.Description);
        if (fault.Address != null)
            line.Put(" at "u8).PutAddress(fault.Address);
        line.EndLine();
        return -1;
    }
}
