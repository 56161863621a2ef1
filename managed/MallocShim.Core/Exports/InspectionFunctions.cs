using System.Runtime;
using MallocShim.Core.Diagnostics;
using MallocShim.Core.Os;

namespace MallocShim.Core.Exports;

/// <summary>The statistics, walk and verify of <c>mallocshim.h</c>.</summary>
internal static unsafe class InspectionFunctions
{
    [RuntimeExport("mallocshim_get_stats")]
    public static int GetStatistics(Statistics* result)
    {
        if (result == null || result->StructSize < (nuint)sizeof(nuint))
            return Errno.FailWithStatus(Errno.Invalid);

        Inspection.Read(out Statistics statistics);

        // The caller's struct may be from an older header or a newer one: fill in what both know.
        statistics.StructSize = Math.Min(result->StructSize, (nuint)sizeof(Statistics));
        Bytes.Copy(&statistics, result, statistics.StructSize);
        return 0;
    }

    [RuntimeExport("mallocshim_walk")]
    public static int Walk(delegate* unmanaged[SuppressGCTransition]<BlockInfo*, void*, int> visit, void* context)
    {
        if (visit == null)
            return Errno.FailWithStatus(Errno.Invalid);

        Snapshot snapshot = default;
        int result = Inspection.Take(ref snapshot) ? 0 : Errno.FailWithStatus(Errno.NoMemory);
        for (BlockInfo* block = snapshot.First; result == 0 && block < snapshot.End; block++)
            result = visit(block, context);
        snapshot.Dispose();
        return result;
    }

    [RuntimeExport("mallocshim_verify")]
    public static int Verify()
    {
        Fault fault = Inspection.Verify();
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
