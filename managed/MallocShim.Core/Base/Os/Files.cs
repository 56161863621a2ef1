using System.Runtime.Intrinsics.X86;

namespace MallocShim.Core.Base.Os;

/// <summary>File descriptors, by system call. No method changes <c>errno</c>.</summary>
internal static unsafe class Files
{
    public const int StandardError = 2;

    private const int CurrentFolder = -100;
    private const int ReadWithoutWaiting = 0x800;
    private const int WriteCreateTruncate = 0x241;
    private const int Creating = 0x40;
    private const int WriteAppend = 0x401;
    private const int ReadWriteAppend = 0x402;
    private const int CloseOnExec = 0x80000;
    private const int ReadWriteForAll = 0x1B6;
    private const int DuplicateCloseOnExec = 1030;
    private const int FileSizeResource = 1;
    private const int DescriptorResource = 7;

    // Few programs reach this number, and the kernel's table for it is one page.
    private const int HighDescriptor = 500;

    // Room for all that the library keeps: standard error, a trace, a profile, four files of /proc, and one in passing.
    private const int MostKept = 8;

    // Indexes into struct stat, in 8-byte words.
    private const int SizeField = 6, ModifiedField = 11;

    /// <summary>The process's <c>ulimit -f</c> in bytes.</summary>
    public static nuint SizeLimit => Kernel.LimitOn(FileSizeResource);

    /// <summary>The process's <c>ulimit -n</c>.</summary>
    public static nuint DescriptorLimit => Kernel.LimitOn(DescriptorResource);

    /// <returns>The descriptor, or the error negated.</returns>
    public static int Create(byte* path) => Open(path, WriteCreateTruncate | CloseOnExec, ReadWriteForAll);

    /// <inheritdoc cref="Create"/>
    public static int OpenToAppend(byte* path, bool mayRead) =>
        Open(path, (mayRead ? ReadWriteAppend : WriteAppend) | CloseOnExec, 0);

    /// <inheritdoc cref="Create"/>
    public static int CreateOrAppend(byte* path) => Open(path, WriteAppend | Creating | CloseOnExec, ReadWriteForAll);

    /// <returns>False on failure, as for anything but a regular file.</returns>
    public static bool Truncate(int file, nuint length) => SystemCall.Ftruncate.Make(file, (nint)length) == 0;

    /// <summary>A file's length and modification time; zeros if there is no such file.</summary>
    public static Stamp StampOf(byte* path)
    {
        Status status;
        var fields = (long*)&status;
        return SystemCall.NewFstatAt.Make(CurrentFolder, (nint)path, (nint)(&status)) == 0
            ? new Stamp((nuint)fields[SizeField], (fields[ModifiedField] * 1_000_000_000) + fields[ModifiedField + 1])
            : default;
    }

    /// <summary>How many hard links a file has; zero if there is no such file.</summary>
    public static uint LinkCountOf(byte* path)
    {
        Status status;
        bool exists = SystemCall.NewFstatAt.Make(CurrentFolder, (nint)path, (nint)(&status)) == 0;
        return exists ? ((uint*)&status)[X86Base.IsSupported ? 4 : 5] : 0;
    }

    /// <inheritdoc cref="Create"/>
    public static int OpenToRead(byte* path) => Open(path, ReadWithoutWaiting | CloseOnExec, 0);

    /// <returns>How many bytes were read, or the error negated.</returns>
    public static int ReadAt(int file, nuint offset, void* bytes, int length) =>
        (int)SystemCall.Pread.Make(file, (nint)bytes, length, (nint)offset);

    /// <inheritdoc cref="ReadAt"/>
    public static int ReadStart(byte* path, void* bytes, int length)
    {
        int file = OpenToRead(path);
        if (file < 0)
            return file;
        int count = ReadAt(file, 0, bytes, length);
        Close(file);
        return count;
    }

    /// <summary>
    /// Duplicates a descriptor to a high number, or to one just under the process's limit. If all of those are taken,
    /// it looks ever further down, but never at the standard streams.
    /// </summary>
    /// <returns>The duplicate, or the error negated.</returns>
    public static int DuplicateHigh(int file)
    {
        int end = (int)Math.Min(DescriptorLimit, HighDescriptor + MostKept);
        for (int room = MostKept; ; room *= 2)
        {
            int lowest = Math.Max(end - room, StandardError + 1);
            int copy = (int)SystemCall.Fcntl.Make(file, DuplicateCloseOnExec, lowest);
            if (copy != -Errno.TooManyFiles || lowest == StandardError + 1)
                return copy == -Errno.Invalid ? -Errno.TooManyFiles : copy;
        }
    }

    public static void Close(int file) => SystemCall.Close.Make(file);

    /// <summary>Writes at an offset; or, if that is negative, at the descriptor's current position.</summary>
    /// <returns>Zero, or the error that stopped the write.</returns>
    public static int WriteAll(int file, void* bytes, nuint length, nint offset = -1)
    {
        for (nuint done = 0; done < length;)
        {
            nint written = (offset < 0 ? SystemCall.Write : SystemCall.Pwrite)
                .Make(file, (nint)((byte*)bytes + done), (nint)(length - done), offset + (nint)done);
            if (written >= 0)
                done += (nuint)written;
            else if (-written != Errno.Interrupted)
                return (int)-written;
        }
        return 0;
    }

    /// <summary>Writes the absolute path of the current directory as a C string.</summary>
    public static bool CurrentDirectory(byte* buffer, int capacity) =>
        SystemCall.GetCwd.Make((nint)buffer, capacity) > 0 && buffer[0] == '/';

    /// <summary>The identity and state of a descriptor's file; zeros if the descriptor is closed.</summary>
    public static Identity Identify(int file, out State state)
    {
        Status status;
        bool isOpen = SystemCall.Fstat.Make(file, (nint)(&status)) == 0;
        uint* links = (uint*)&status + (X86Base.IsSupported ? 4 : 5);
        state = isOpen ? new State(((nuint*)&status)[SizeField], HasName: *links != 0) : default;
        return isOpen ? *(Identity*)&status : default;
    }

    /// <summary>The identity of the file at a path; zeros if there is none.</summary>
    public static Identity Identify(byte* path)
    {
        Status status;
        bool exists = SystemCall.NewFstatAt.Make(CurrentFolder, (nint)path, (nint)(&status)) == 0;
        return exists ? *(Identity*)&status : default;
    }

    private static int Open(byte* path, int flags, int mode) =>
        (int)SystemCall.OpenAt.Make(CurrentFolder, (nint)path, flags, mode);

    /// <summary>A file's length, and the time of its last change in nanoseconds since 1970.</summary>
    public readonly record struct Stamp(nuint Length, long Modified);

    /// <summary>An open file's length, and whether a folder still lists it.</summary>
    public readonly record struct State(nuint Length, bool HasName);

    /// <summary>The first two fields of <c>struct stat</c>.</summary>
    public readonly record struct Identity(ulong Device, ulong Inode);

    [InlineArray(32)]
    private struct Status
    {
        private ulong _first;
    }
}
