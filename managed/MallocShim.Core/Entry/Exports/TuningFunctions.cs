using System.Runtime;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Heap;
using MallocShim.Core.Entry.Process;
using MallocShim.Core.Heaps.Allocation;
using MallocShim.Core.Heaps.Inspection;

namespace MallocShim.Core.Entry.Exports;

/// <summary>glibc's functions that tune the heap or describe it, in glibc's formats.</summary>
internal static unsafe class TuningFunctions
{
    private const int FastBinLimit = 1;
    private const int TrimParameter = -1;
    private const int MappingThreshold = -3;
    private const int MostMappings = -4;
    private const int Perturb = -6;

    private const uint HighestFastBinLimit = 160;

    [RuntimeExport("malloc_trim")]
    public static int Trim(nuint pad) => ProcessHeap.Trim(pad) ? 1 : 0;

    /// <summary>
    /// Follows the parameters that mean something here. Like glibc, it refuses only a bad <c>M_MXFAST</c>.
    /// </summary>
    [RuntimeExport("mallopt")]
    public static int SetOption(int parameter, int value)
    {
        if (parameter == FastBinLimit)
            return (uint)value <= HighestFastBinLimit ? 1 : 0;
        if (parameter == Perturb)
            ProcessHeap.Perturb((byte)value);

        ref Allocator heap = ref ProcessHeap.Started;
        using var held = heap.Space.Lock.Enter();
        if (parameter == TrimParameter)
            heap.Purger.Rule.Threshold = (nuint)(nint)value;
        else if (parameter == MappingThreshold)
            heap.Mapped.FixedThreshold = (nuint)(nint)value;
        else if (parameter == MostMappings)
            heap.Mapped.MostBlocks = (nuint)Math.Max(value, 0);
        return 1;
    }

    [RuntimeExport("mallinfo2")]
    public static Info<nuint> Describe()
    {
        ref Allocator heap = ref ProcessHeap.Started;
        ProcessHeap.Read(out Statistics now);
        nuint arena = now.HeapBytes - now.MappedBytes;

        using var held = heap.Space.Lock.Enter();
        ref Segments segments = ref heap.Exact.Blocks.Segments;
        nuint top = segments.Count == 0 ? 0 : segments.End[-1].FreeTail.Size;
        top = Math.Max(top, heap.Caches.Slabs != null ? heap.Caches.Slabs->Heap.FreeAtEnd : 0);
        return new(
            arena, now.FreeBlocks, 0, now.MappedBlocks, now.MappedBytes, 0, 0,
            arena - now.FreeBytes, now.FreeBytes, top);
    }

    /// <summary>The old form, whose fields wrap around.</summary>
    [RuntimeExport("mallinfo")]
    public static Info<int> DescribeInInts()
    {
        Info<nuint> wide = Describe();
        return new(
            (int)wide.Arena, (int)wide.FreeBlocks, 0, (int)wide.MappedBlocks, (int)wide.MappedBytes, 0, 0,
            (int)wide.UsedBytes, (int)wide.FreeBytes, (int)wide.TopBytes);
    }

    [RuntimeExport("malloc_stats")]
    public static void PrintStatistics()
    {
        ProcessHeap.Read(out Statistics now);
        GlibcReport.PutStatistics(in now, ref ProcessHeap.Allocator, out Writer text);
        text.FlushTo(Glue.StandardError());
    }

    /// <summary>As in glibc, an error is the result and not in <c>errno</c>, and a failed write is no error.</summary>
    [RuntimeExport("malloc_info")]
    public static int WriteXml(int options, void* stream)
    {
        if (options != 0)
            return Errno.Invalid;

        ProcessHeap.Read(out Statistics now);
        GlibcReport.PutXml(in now, ref ProcessHeap.Allocator, out Writer xml);
        xml.FlushTo(stream);
        return 0;
    }

    /// <summary>The layout of <c>struct mallinfo</c> and <c>struct mallinfo2</c>.</summary>
    public readonly record struct Info<T>(
        T Arena, T FreeBlocks, T FastBlocks, T MappedBlocks, T MappedBytes,
        T Unused, T FastBytes, T UsedBytes, T FreeBytes, T TopBytes);
}
