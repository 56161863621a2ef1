using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Heaps.Allocation;

namespace MallocShim.Core.Heaps.Inspection;

/// <summary>
/// Describes the heap as glibc describes one arena, for the tools that parse that. Each text fits one writer's buffer.
/// </summary>
internal static class GlibcReport
{
    /// <summary>The text of <c>malloc_stats</c>.</summary>
    public static void PutStatistics(in Statistics now, ref Allocator heap, out Writer text)
    {
        const int Width = 10;
        nuint used = now.HeapBytes - now.FreeBytes;
        Writer.Open(-1, out text);
        text.Put("Arena 0:\nsystem bytes     = "u8).PutNumber(now.HeapBytes - now.MappedBytes, Width);
        text.Put("\nin use bytes     = "u8).PutNumber(used - now.MappedBytes, Width);
        text.Put("\nTotal (incl. mmap):\nsystem bytes     = "u8).PutNumber(now.HeapBytes, Width);
        text.Put("\nin use bytes     = "u8).PutNumber(used, Width);
        text.Put("\nmax mmap regions = "u8).PutNumber(heap.Mapped.PeakCount, Width);
        text.Put("\nmax mmap bytes   = "u8).PutNumber(heap.Mapped.Total.PeakSize, Width).Put('\n');
    }

    /// <summary>The text of <c>malloc_info</c>. All free blocks make one range of sizes.</summary>
    public static void PutXml(in Statistics now, ref Allocator heap, out Writer xml)
    {
        nuint size = now.HeapBytes - now.MappedBytes;
        nuint peak = heap.Space.InHeap.PeakSize;
        Writer.Open(-1, out xml);
        xml.Put("<malloc version=\"1\">\n<heap nr=\"0\">\n<sizes>\n"u8);
        if (now.FreeBlocks != 0)
        {
            xml.Put("  <size from=\""u8).PutNumber(Block.Alignment);
            xml.Put("\" to=\""u8).PutNumber(Math.Max(now.LargestFreeBytes, Block.Alignment));
            xml.Put("\" total=\""u8).PutNumber(now.FreeBytes).Put("\" count=\""u8).PutNumber(now.FreeBlocks);
            xml.Put("\"/>\n"u8);
        }
        xml.Put("</sizes>\n"u8);
        PutFreeTotals(ref xml, in now);
        PutSizes(ref xml, size, peak);
        xml.Put("</heap>\n"u8);

        PutFreeTotals(ref xml, in now);
        PutTotal(ref xml, "mmap"u8, now.MappedBlocks, now.MappedBytes);
        PutSizes(ref xml, size, peak);
        xml.Put("</malloc>\n"u8);
    }

    private static void PutFreeTotals(ref Writer xml, in Statistics now)
    {
        PutTotal(ref xml, "fast"u8, 0, 0);
        PutTotal(ref xml, "rest"u8, now.FreeBlocks, now.FreeBytes);
    }

    private static void PutTotal(ref Writer xml, Text type, nuint count, nuint size) =>
        xml.Put("<total type=\""u8).Put(type).Put("\" count=\""u8).PutNumber(count).Put("\" size=\""u8).PutNumber(size)
            .Put("\"/>\n"u8);

    private static void PutSizes(ref Writer xml, nuint size, nuint peak)
    {
        xml.Put("<system type=\"current\" size=\""u8).PutNumber(size);
        xml.Put("\"/>\n<system type=\"max\" size=\""u8).PutNumber(peak);
        xml.Put("\"/>\n<aspace type=\"total\" size=\""u8).PutNumber(size);
        xml.Put("\"/>\n<aspace type=\"mprotect\" size=\""u8).PutNumber(size).Put("\"/>\n"u8);
    }
}
