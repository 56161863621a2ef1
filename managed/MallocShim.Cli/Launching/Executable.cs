using System.Buffers.Binary;
using System.Runtime.InteropServices;
using System.Text;

namespace MallocShim.Cli.Launching;

/// <summary>Reads the start of a program or a library, to tell whether a preload can work.</summary>
internal static class Executable
{
    private const int DeepestScript = 4;
    private const int DynamicSegment = 2, InterpreterSegment = 3, FrameIndexSegment = 0x6474E550;

    /// <summary>The ELF note in <c>native/glue.c</c>. Linkers put notes right after the table of segments.</summary>
    private static ReadOnlySpan<byte> LibraryNote => "\u0004\0\0\0\0\0\0\0\u0001\0\0\0MSH\0"u8;

    /// <summary>The file that a shell would run for a name; null if there is none.</summary>
    public static string? Find(string name) =>
        (name.Contains('/') ? [""] : (Environment.GetEnvironmentVariable("PATH") ?? "/bin:/usr/bin").Split(':'))
            .Select(folder => Path.Combine(folder, name)).FirstOrDefault(Libc.CanRun);

    /// <summary>Whether this command itself runs on musl.</summary>
    public static bool CommandIsForMusl => IsForMusl(Environment.ProcessPath!);

    /// <summary>Why a preloaded library cannot take effect in a program; null if nothing shows that.</summary>
    /// <param name="path">The program.</param>
    /// <param name="depth">How many scripts have led to it.</param>
    /// <param name="isByLoader">Whether it is started through its loader, and so gains no privileges.</param>
    public static Obstacle? ObstacleIn(string path, int depth = 0, bool isByLoader = false)
    {
        byte[] start = ReadStart(path);
        if (start is [(byte)'#', (byte)'!', .. var rest])
            return depth < DeepestScript ? ObstacleInScript(Encoding.UTF8.GetString(rest), depth + 1) : null;

        if (IsElf(start) && !IsForThisMachine(start))
            return new(path, "is built for another architecture", UpsetsLoader: true);
        string? loader = IsElf(start) ? LoaderOf(path, start) : "";

        // A library that was built on glibc runs on musl too, but not the other way round.
        if (loader is { Length: > 0 } && !IsForMusl(path) && CommandIsForMusl)
            return new(path, "is built for glibc, and this MallocShim for musl", UpsetsLoader: true);
        return !isByLoader && Libc.GainsPrivileges(path) ? new(path, "is set-uid, set-gid or has capabilities")
            : loader == null && !IsLoader(path) ? new(path, "is statically linked")
            : null;
    }

    /// <summary>The program that a loader is asked to start; null if this is no loader, or names no file.</summary>
    public static string? StartedBy(string path, string[] arguments)
    {
        string[] withValue =
        [
            "--library-path", "--preload", "--argv0", "--audit", "--inhibit-rpath", "--glibc-hwcaps-prepend",
            "--glibc-hwcaps-mask",
        ];
        int index = 0;
        while (index < arguments.Length && arguments[index].StartsWith("--", StringComparison.Ordinal))
            index += withValue.Contains(arguments[index]) ? 2 : 1;
        return index < arguments.Length && IsLoader(path) ? RegularFile.At(arguments[index])?.FullName : null;
    }

    /// <summary>Whether a program names musl's loader, or is that loader, which may be run as a program.</summary>
    public static bool IsForMusl(string path) =>
        ReadStart(path) is var start && IsElf(start) && IsForThisMachine(start)
        && Path.GetFileName(LoaderOf(path, start) ?? path).StartsWith("ld-musl-", StringComparison.Ordinal);

    /// <summary>Whether a program has no index of its unwind tables, so that a call stack ends in its code.</summary>
    public static bool LacksFrameIndex(string path) =>
        ReadStart(path) is var start && IsElf(start) && SegmentsOf(start, FrameIndexSegment) is [];

    /// <summary>Whether the library is linked into a program, and so obeys the options without a preload.</summary>
    public static bool HasOwnCopy(string path) =>
        !Libc.GainsPrivileges(path) && ReadStart(path) is var start && IsElf(start)
        && start.AsSpan().IndexOf(LibraryNote) >= 0;

    public static bool IsLibraryForThisMachine(string path) =>
        ReadStart(path) is var start && IsElf(start) && IsForThisMachine(start) && Word(start, 16) == 3;

    /// <summary>Like a static program, a loader names no loader. But it has a library's name for itself.</summary>
    private static bool IsLoader(string path)
    {
        const long End = 0, OwnName = 14;
        byte[] start = ReadStart(path);
        return IsElf(start) && IsForThisMachine(start) && LoaderOf(path, start) == null
            && (IsForMusl(path) || SegmentsOf(start, DynamicSegment)!.Take(1)
                .SelectMany(offset => ReadPage(path, offset).Chunk(16)).Where(entry => entry.Length == 16)
                .Select(entry => BitConverter.ToInt64(entry)).TakeWhile(tag => tag != End).Contains(OwnName));
    }

    private static Obstacle? ObstacleInScript(string text, int depth)
    {
        string[] words = text.Split('\n', '\0')[0].Split([' ', '\t'], StringSplitOptions.RemoveEmptyEntries);
        if (words is not [string interpreter, ..] || !File.Exists(interpreter))
            return null;

        // Behind env, a static program is often a launcher for the real interpreter, so only a foreign one counts.
        string? named = Path.GetFileName(interpreter) == "env"
            ? words.Skip(1).FirstOrDefault(word => word[0] != '-' && !word.Contains('='))
            : null;
        return named != null && Find(named) is { } found && ObstacleIn(found, depth) is { UpsetsLoader: true } foreign
            ? foreign
            : ObstacleIn(interpreter, depth);
    }

    private static byte[] ReadStart(string path) => ReadPage(path, offset: 0);

    private static byte[] ReadPage(string path, long offset)
    {
        try
        {
            using var reader = new BinaryReader(File.OpenRead(path));
            if (offset > 0)
                reader.BaseStream.Position = Math.Min(offset, reader.BaseStream.Length);
            return reader.ReadBytes(4096);
        }
        catch (UnauthorizedAccessException)
        {
            return []; // A program may be run but not read.
        }
    }

    private static bool IsElf(byte[] start) => start.Length >= 64 && start.AsSpan().StartsWith("\u007fELF"u8);

    private static bool IsForThisMachine(byte[] start) =>
        start[4] == 2 && Word(start, 18) == (RuntimeInformation.ProcessArchitecture == Architecture.Arm64 ? 183 : 62);

    /// <summary>
    /// The path of the loader that a program names, or null if it names none. A table of segments that is not wholly
    /// in sight gets the benefit of the doubt, and gives an empty path.
    /// </summary>
    private static string? LoaderOf(string path, byte[] start) =>
        SegmentsOf(start, InterpreterSegment) is { } offsets
            ? offsets.Select(offset => Encoding.UTF8.GetString(ReadPage(path, offset)).Split('\0')[0]).FirstOrDefault()
            : "";

    /// <summary>Where in the file the segments of a type start; null if their table is not wholly in sight.</summary>
    private static long[]? SegmentsOf(byte[] start, int type)
    {
        const int LeastEntrySize = 56, OffsetField = 8;
        ulong table = BinaryPrimitives.ReadUInt64LittleEndian(start.AsSpan(32));
        (int entrySize, int count) = (Math.Max(Word(start, 54), LeastEntrySize), Word(start, 56));
        return table + ((decimal)entrySize * count) > start.Length ? null :
        [
            .. Enumerable.Range(0, count).Select(index => (int)table + (index * entrySize))
                .Where(entry => BinaryPrimitives.ReadInt32LittleEndian(start.AsSpan(entry)) == type)
                .Select(entry => BinaryPrimitives.ReadInt64LittleEndian(start.AsSpan(entry + OffsetField))),
        ];
    }

    private static int Word(byte[] bytes, int offset) => BinaryPrimitives.ReadUInt16LittleEndian(bytes.AsSpan(offset));
}
