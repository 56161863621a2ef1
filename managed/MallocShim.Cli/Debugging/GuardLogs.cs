using System.Text;
using MallocShim.Cli.Launching;

namespace MallocShim.Cli.Debugging;

/// <summary>A report's lines without the closing one, and the id of the process that it is about.</summary>
internal sealed record GuardReport(string Process, string[] Lines);

/// <summary>
/// A private folder with a log for each process. The library writes a report line by line, so in one shared file two
/// reports could mix.
/// </summary>
internal sealed class GuardLogs : IDisposable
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
    public (List<string> Notices, List<GuardReport> Reports) TakeNews(bool isLast)
    {
        (List<string> Notices, List<GuardReport> Reports) news = ([], []);
        foreach (FileInfo log in Logs().OrderBy(log => log.LastWriteTimeUtc))
        {
            long start = _bytesTaken.GetValueOrDefault(log.Name);
            byte[] bytes = log.Length > start ? ReadFrom(log, start) : [];
            List<string> lines = [];
            foreach (Range range in bytes.AsSpan().Split((byte)'\n'))
            {
                if (range.End.Value == bytes.Length)
                    break;
                string line = Encoding.UTF8.GetString(bytes.AsSpan(range));
                if (line.StartsWith(NoticeStart, StringComparison.Ordinal))
                    news.Notices.Add(line);
                else if (!line.StartsWith(ReportEnd, StringComparison.Ordinal))
                    lines.Add(line);
                else
                    EndReport();
                if (lines.Count == 0 || isLast)
                    _bytesTaken[log.Name] = start + range.End.Value + 1;
            }

            if (isLast)
                EndReport();

            void EndReport()
            {
                if (lines.Count > 0)
                    news.Reports.Add(new GuardReport(log.Name, [.. lines]));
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
