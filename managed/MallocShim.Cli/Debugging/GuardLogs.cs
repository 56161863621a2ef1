using System.Text;
using System.Text.RegularExpressions;
using MallocShim.Cli.Launching;

namespace MallocShim.Cli.Debugging;

/// <summary>How many of a process's call stacks and blocks were guarded, if that was not all of them.</summary>
internal sealed record Coverage(int Process, long CheckedStacks, long Stacks, long CheckedBlocks, long Blocks);

/// <summary>What the processes have written since the logs were last read.</summary>
internal sealed class GuardNews
{
    public List<string> Notices { get; } = [];

    public List<Mistake> Mistakes { get; } = [];

    /// <summary>How often a mismatch came in all. A process says so at its exit.</summary>
    public List<(int Process, string Id, long Count)> Repeats { get; } = [];

    public List<Coverage> Coverage { get; } = [];
}

/// <summary>
/// A private folder with a log for each process. The library writes a report line by line, so in one shared file two
/// reports could mix.
/// </summary>
internal sealed partial class GuardLogs : IDisposable
{
    private const string NoticeStart = "mallocshim: guarding ";
    private const string ReportEnd = "mallocshim: end of the report ";

    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("mallocshim-");
    private readonly Dictionary<string, long> _bytesTaken = [];

    public string Folder => _folder.FullName;

    /// <summary>The value for <c>MALLOCSHIM_GUARD_LOG</c>.</summary>
    public string Pattern => $"{Installation.AsPattern(Folder)}/%p";

    /// <summary>Whether the folder outlives the command, for a process that may still write to it.</summary>
    public bool IsKept { get; set; }

    /// <summary>What has been written since the last call.</summary>
    /// <param name="isLast">Whether to take also a report without an end, whose writer was killed.</param>
    public GuardNews TakeNews(bool isLast)
    {
        var news = new GuardNews();
        foreach (FileInfo log in Logs().OrderBy(log => log.LastWriteTimeUtc))
        {
            if (!int.TryParse(log.Name, out int process))
                continue;
            long start = _bytesTaken.GetValueOrDefault(log.Name);
            byte[] bytes = log.Length > start ? ReadFrom(log, start) : [];
            List<string> lines = [];
            foreach (Range range in bytes.AsSpan().Split((byte)'\n'))
            {
                if (range.End.Value == bytes.Length)
                    break;
                string line = Encoding.UTF8.GetString(bytes.AsSpan(range));
                if (line.StartsWith(ReportEnd, StringComparison.Ordinal))
                    EndReport();
                else if (lines.Count > 0 || !TryTakeNotice(line, process, news))
                    lines.Add(line);
                if (lines.Count == 0 || isLast)
                    _bytesTaken[log.Name] = start + range.End.Value + 1;
            }

            if (isLast)
                EndReport();

            void EndReport()
            {
                if (lines.Count > 0)
                    news.Mistakes.Add(Mistake.Parse(process, lines));
                lines.Clear();
            }
        }
        return news;
    }

    public void Dispose()
    {
        if (!IsKept && Directory.Exists(Folder))
            _folder.Delete(recursive: true);
    }

    /// <summary>Takes a line that stands alone, and starts no report.</summary>
    private static bool TryTakeNotice(string line, int process, GuardNews news)
    {
        static long Number(Match match, int group) => long.Parse(match.Groups[group].ValueSpan, null);
        if (line.StartsWith(NoticeStart, StringComparison.Ordinal))
            news.Notices.Add(line);
        else if (RepeatsLine().Match(line) is { Success: true } repeats)
            news.Repeats.Add((process, repeats.Groups[1].Value, Number(repeats, 2)));
        else if (CoverageLine().Match(line) is { Success: true } all)
            news.Coverage.Add(new Coverage(process, Number(all, 1), Number(all, 2), Number(all, 3), Number(all, 4)));
        else
            return false;
        return true;
    }

    [GeneratedRegex("^mallocshim: mismatch (0x[0-9a-f]+) came ([0-9]{1,18}) times")]
    private static partial Regex RepeatsLine();

    [GeneratedRegex(@"^mallocshim: fully checked ([0-9]{1,18}) of ([0-9]{1,18})\D+([0-9]{1,18}) of ([0-9]{1,18}) ")]
    private static partial Regex CoverageLine();

    private static byte[] ReadFrom(FileInfo log, long start)
    {
        try
        {
            using var reader = new BinaryReader(log.OpenRead());
            reader.BaseStream.Position = start;
            return reader.ReadBytes((int)Math.Min(log.Length - start, Array.MaxLength));
        }
        catch (Exception error) when (UserError.Covers(error))
        {
            return [];
        }
    }

    /// <summary>A long run may lose its folder to a cleaner. Reports then go to the process's standard error.</summary>
    private FileInfo[] Logs()
    {
        try
        {
            return _folder.GetFiles();
        }
        catch (Exception error) when (UserError.Covers(error))
        {
            return [];
        }
    }
}
