namespace MallocShim.Core.Os;

/// <summary>Plain file descriptors. Each call keeps <c>errno</c>, and returns its error instead.</summary>
internal static unsafe class Files
{
    private const int ReadWithoutWaiting = 0x800;
    private const int WriteCreateTruncate = 0x241;
    private const int WriteAppend = 0x401;
    private const int CloseOnExec = 0x80000;
    private const int ReadWriteForAll = 0x1B6;
    private const int DuplicateCloseOnExec = 1030;
    private const int HighDescriptor = 500;
    private const int FileSizeResource = 1;

    /// <summary>The process's <c>ulimit -f</c> in bytes.</summary>
    public static nuint SizeLimit => Kernel.LimitOn(FileSizeResource);

    /// <returns>The descriptor, or the error negated.</returns>
    public static int Create(byte* path) => Kernel.Open(path, WriteCreateTruncate | CloseOnExec, ReadWriteForAll);

    /// <inheritdoc cref="Create"/>
    public static int OpenToAppend(byte* path) => Kernel.Open(path, WriteAppend | CloseOnExec, 0);

    /// <returns>False unless the file has so many bytes.</returns>
    public static bool ReadStart(byte* path, void* bytes, nuint length)
    {
        int file = Kernel.Open(path, ReadWithoutWaiting | CloseOnExec, 0);
        if (file < 0)
            return false;
        bool isRead = Kernel.ReadStart(file, bytes, length) == (nint)length;
        Close(file);
        return isRead;
    }

    /// <returns>A copy on a high number if there is one, else on any; or -1.</returns>
    public static int DuplicateHigh(int file)
    {
        using var errno = Errno.Preserve();
        int copy = Libc.Fcntl(file, DuplicateCloseOnExec, HighDescriptor);
        return copy >= 0 ? copy : Libc.Fcntl(file, DuplicateCloseOnExec, Writer.StandardError + 1);
    }

    public static void Close(int file) => Kernel.Close(file);

    /// <returns>Zero, or the error that stopped the write.</returns>
    public static int WriteAll(int file, void* bytes, nuint length)
    {
        for (nuint done = 0; done < length;)
        {
            nint written = Kernel.Write(file, (byte*)bytes + done, length - done);
            if (written >= 0)
                done += (nuint)written;
            else if (-written != Errno.Interrupted)
                return (int)-written;
        }
        return 0;
    }
}
