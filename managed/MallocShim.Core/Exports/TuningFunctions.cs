using System.Runtime;
using MallocShim.Core.Diagnostics;
using MallocShim.Core.Heap;
using MallocShim.Core.Os;

namespace MallocShim.Core.Exports;

/// <summary>glibc's functions that tune the heap or describe it, in glibc's formats.</summary>
internal static unsafe class TuningFunctions
{
    private const int TrimThreshold = -1;
    private const int MappingThreshold = -3;
    private const int MostMappings = -4;

    [RuntimeExport("malloc_trim")]
    public static int Trim(nuint pad)
    {
        ProcessHeap.EnsureStarted();
        return ProcessHeap.Allocator.Trim(pad) ? 1 : 0;
    }

    /// <summary>
    /// Follows the three parameters that mean something here. Like glibc, it accepts those it does not know.
    /// </summary>
    [RuntimeExport("mallopt")]
    public static int SetOption(int parameter, int value)
    {
        ref SharedHeap heap = ref ProcessHeap.Started;
        using var held = heap.Lock.Enter();
        if (parameter == TrimThreshold)
            heap.Returns.Tolerance = (nuint)(nint)value;
        else if (parameter == MappingThreshold)
            heap.Mapped.FixThreshold((nuint)(nint)value);
        else if (parameter == MostMappings && value == 0)
            heap.Mapped.FixThreshold(nuint.MaxValue);
        return 1;
    }

    [RuntimeExport("mallinfo2")]
    public static Info<nuint> Describe()
    {
        ref SharedHeap heap = ref ProcessHeap.Started;
        ProcessHeap.Read(out Statistics now);
        nuint arena = now.HeapBytes - now.MappedBytes;

        using var held = heap.Lock.Enter();
        ref Segments segments = ref heap.Blocks.Territory.Segments;
        nuint top = segments.Count == 0 ? 0 : segments.End[-1].FreeTail.Size;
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
        nuint used = now.HeapBytes - now.FreeBytes;
        Writer.Open(Writer.StandardError, out Writer writer);
        writer.Put("Arena 0:\nsystem bytes     = "u8).PutNumber(now.HeapBytes - now.MappedBytes);
        writer.Put("\nin use bytes     = "u8).PutNumber(used - now.MappedBytes);
        writer.Put("\nTotal (incl. mmap):\nsystem bytes     = "u8).PutNumber(now.HeapBytes);
        writer.Put("\nin use bytes     = "u8).PutNumber(used);
        writer.Put("\nmmap regions     = "u8).PutNumber(now.MappedBlocks);
        writer.Put("\nmmap bytes       = "u8).PutNumber(now.MappedBytes).EndLine();
    }

    [RuntimeExport("malloc_info")]
    public static int WriteXml(int options, void* stream)
    {
        if (options != 0)
            return Errno.FailWithStatus(Errno.Invalid);

        ProcessHeap.Read(out Statistics now);
        Writer.Open(-1, out Writer xml);
        xml.Put("<malloc version=\"1\">\n<total type=\"rest\" count=\""u8).PutNumber(now.FreeBlocks);
        xml.Put("\" size=\""u8).PutNumber(now.FreeBytes);
        xml.Put("\"/>\n<total type=\"mmap\" count=\""u8).PutNumber(now.MappedBlocks);
        xml.Put("\" size=\""u8).PutNumber(now.MappedBytes);
        xml.Put("\"/>\n<system type=\"current\" size=\""u8).PutNumber(now.HeapBytes - now.MappedBytes);
        xml.Put("\"/>\n<system type=\"max\" size=\""u8).PutNumber(now.PeakHeapBytes).Put("\"/>\n</malloc>\n"u8);
        return xml.FlushTo(stream) ? 0 : -1;
    }

    /// <summary>The layout of <c>struct mallinfo</c> and <c>struct mallinfo2</c>.</summary>
    public readonly record struct Info<T>(
        T Arena, T FreeBlocks, T FastBlocks, T MappedBlocks, T MappedBytes,
        T Unused, T FastBytes, T UsedBytes, T FreeBytes, T TopBytes);
}
