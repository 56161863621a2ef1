using System.Globalization;
using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace MallocShim.Cli.Debugging.Leaks;

/// <summary>A line of <c>/proc/PID/maps</c>.</summary>
internal sealed record Mapping(AddressRange Range, string Permissions, string Name)
{
    public bool IsClosed => Permissions.StartsWith("---", StringComparison.Ordinal);

    public bool IsShared => Permissions.EndsWith('s');

    public static Mapping Parse(string line)
    {
        string[] fields = line.Split(' ', 6, StringSplitOptions.RemoveEmptyEntries);
        ulong[] ends = [.. fields[0].Split('-').Select(end => ulong.Parse(end, NumberStyles.AllowHexSpecifier, null))];
        return new Mapping(new AddressRange(ends[0], ends[1]), fields[1], fields.Length > 5 ? fields[5] : "");
    }
}

/// <summary>Which of a range's pages can hold a pointer to a block.</summary>
internal enum PageChoice
{
    /// <summary>Those that the process has its own copy of. The others are zero, or as they are in a file.</summary>
    Written,

    /// <summary>Those that are mapped at present.</summary>
    Resident,
    All,
}

/// <summary>Reads another process's memory, even where that has closed it. What cannot be read is left out.</summary>
internal sealed unsafe partial class ProcessMemory : IDisposable
{
    private const int PagesAtOnce = 4096, BufferSize = 1 << 18;

    // Below this size a block is read through the kept pages.
    private const ulong LargeBlock = 1 << 16;

    private static readonly ulong s_pageSize = (ulong)Environment.SystemPageSize;

    private readonly SafeFileHandle _bytes;
    private readonly SafeFileHandle? _pageMap;
    private readonly ulong[] _buffer = new ulong[BufferSize / sizeof(ulong)];
    private readonly ulong[] _pageFlags = new ulong[PagesAtOnce];
    private readonly Dictionary<ulong, ulong[]> _keptPages = [];

    /// <param name="folder">
    /// A thread's folder in <c>/proc</c>. The process's own is empty once its first has ended.
    /// </param>
    public ProcessMemory(string folder)
    {
        Mappings = [.. File.ReadLines($"{folder}/maps").Select(Mapping.Parse)];
        _bytes = File.OpenHandle($"{folder}/mem");
        _pageMap = File.Exists($"{folder}/pagemap") ? File.OpenHandle($"{folder}/pagemap") : null;
    }

    public delegate void Visitor(ulong address, ReadOnlySpan<ulong> words);

    /// <summary>In the order of their addresses.</summary>
    public Mapping[] Mappings { get; }

    /// <summary>Shows the aligned words of a range, in pieces.</summary>
    public void Visit(AddressRange range, PageChoice choice, Visitor visit)
    {
        (ulong start, ulong end) = ((range.Start + 7) & ~7UL, range.End & ~7UL);
        for (ulong page = start / s_pageSize; page * s_pageSize < end; page += PagesAtOnce)
        {
            int count = (int)Math.Min(PagesAtOnce, ((end - 1) / s_pageSize) + 1 - page);
            bool isKnown = choice != PageChoice.All && _pageMap != null
                && Read(_pageMap, page * sizeof(ulong), _pageFlags.AsSpan(0, count)) == count;
            for (int first = 0, last; first < count; first = last + 1)
            {
                for (last = first; last < count && (!isKnown || IsChosen(_pageFlags[last], choice));)
                    last++;
                ulong from = (page + (ulong)first) * s_pageSize, to = (page + (ulong)last) * s_pageSize;
                VisitEvery(Math.Max(from, start), Math.Min(to, end), visit);
            }
        }
    }

    /// <summary>The same for a block. Small ones come in no order, so their pages are read whole, and kept.</summary>
    public void Visit(LiveBlock block, Visitor visit)
    {
        ulong end = (block.Start + block.Size) & ~7UL;
        if (block.Size >= LargeBlock)
        {
            Visit(new AddressRange(block.Start, end), PageChoice.Written, visit);
            return;
        }

        for (ulong start = block.Start, length; start < end; start += length)
        {
            ulong page = start & ~(s_pageSize - 1);
            length = Math.Min(end, page + s_pageSize) - start;
            ref ulong[]? words = ref CollectionsMarshal.GetValueRefOrAddDefault(_keptPages, page, out bool isKept);
            if (!isKept)
                Read(_bytes, page, words = new ulong[s_pageSize / sizeof(ulong)]);
            visit(start, words.AsSpan((int)(start - page) / sizeof(ulong), (int)length / sizeof(ulong)));
        }
    }

    /// <summary>Throws if the process has gone, since everything would then look lost.</summary>
    public void CheckReadable(ulong address)
    {
        if (Read(_bytes, address & ~7UL, _buffer.AsSpan(0, 1)) != 1)
            throw new IOException("it ended during the search");
    }

    public void Dispose()
    {
        _bytes.Dispose();
        _pageMap?.Dispose();
    }

    private static bool IsChosen(ulong flags, PageChoice choice)
    {
        const ulong PresentOrSwapped = 3UL << 62, OfFile = 1UL << 61;
        return (flags & PresentOrSwapped) != 0 && (choice == PageChoice.Resident || (flags & OfFile) == 0);
    }

    /// <returns>How many words were read. .NET would throw for each page that is not there.</returns>
    private static int Read(SafeFileHandle file, ulong offset, Span<ulong> words)
    {
        fixed (ulong* first = words)
            return (int)Math.Max(pread(file, first, words.Length * sizeof(ulong), (long)offset), 0) / sizeof(ulong);
    }

    private void VisitEvery(ulong start, ulong end, Visitor visit)
    {
        while (start < end)
        {
            int count = Read(_bytes, start, _buffer.AsSpan(0, (int)Math.Min(end - start, BufferSize) / sizeof(ulong)));
            visit(start, _buffer.AsSpan(0, count));
            start = count > 0 ? start + ((ulong)count * sizeof(ulong)) : (start | (s_pageSize - 1)) + 1;
        }
    }

    [LibraryImport("libc")]
    private static partial nint pread(SafeFileHandle file, void* bytes, nint count, long offset);
}
