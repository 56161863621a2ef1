using System.Buffers.Binary;
using System.Runtime.InteropServices;
using System.Text;

namespace MallocShim.Cli.Launching;

/// <summary>Reads the start of a program or a library, to tell whether a preload can work.</summary>
internal static class Executable
{
    private const int DeepestScript = 4;
    private const int InterpreterSegment = 3;

    /// <summary>The ELF note in <c>native/glue.c</c>. Linkers put notes right after the table of segments.</summary>
    private static ReadOnlySpan<byte> LibraryNote => "\u0004\0\0\0\0\0\0\0\u0001\0\0\0MSH\0"u8;

    /// <summary>
    /// Why a preloaded library cannot take effect in a program, as a sentence; null if nothing shows that.
    /// </summary>
    public static string? Obstacle(string path, int depth = 0)
    {
        byte[] start = ReadStart(path);
        if (start is [(byte)'#', (byte)'!', ..])
        {
            string interpreter = Encoding.UTF8.GetString(start, 2, start.Length - 2).TrimStart(' ', '\t')
                .Split(' ', '\t', '\n', '\0')[0];
            return depth < DeepestScript && File.Exists(interpreter) ? Obstacle(interpreter, depth + 1) : null;
        }

        string? reason = Libc.GainsPrivileges(path) ? "is set-uid, set-gid or has capabilities"
            : !IsElf(start) ? null
            : !IsForThisMachine(start) ? "is built for another architecture"
            : !NamesALoader(start) ? "is statically linked"
            : null;
        return reason == null ? null : $"{path} {reason}, so a preload cannot take effect.";
    }

    /// <summary>Whether the library is linked into a program, and so obeys the options without a preload.</summary>
    public static bool HasOwnCopy(string path) =>
        !Libc.GainsPrivileges(path) && ReadStart(path) is var start && IsElf(start)
        && start.AsSpan().IndexOf(LibraryNote) >= 0;

    public static bool IsLibraryForThisMachine(string path) =>
        ReadStart(path) is var start && IsElf(start) && IsForThisMachine(start) && Word(start, 16) == 3;

    private static byte[] ReadStart(string path)
    {
        try
        {
            using var reader = new BinaryReader(File.OpenRead(path));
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

    /// <summary>A table of segments that is not wholly in sight gets the benefit of the doubt.</summary>
    private static bool NamesALoader(byte[] start)
    {
        ulong table = BinaryPrimitives.ReadUInt64LittleEndian(start.AsSpan(32));
        (int entrySize, int count) = (Math.Max(Word(start, 54), 2), Word(start, 56));
        return table + (decimal)entrySize * count > start.Length
            || Enumerable.Range(0, count)
            .Any(index => Word(start, (int)table + (index * entrySize)) == InterpreterSegment);
    }

    private static int Word(byte[] bytes, int offset) => BinaryPrimitives.ReadUInt16LittleEndian(bytes.AsSpan(offset));
}
