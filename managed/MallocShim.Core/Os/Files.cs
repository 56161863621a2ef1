namespace MallocShim.Core.Os;

/// <summary>Plain file descriptors. Each call keeps <c>errno</c>, and returns its error instead.</summary>
internal static unsafe class Files
{
    private const int WriteCreateTruncate = 0x241;
    private const int CloseOnExec = 0x80000;
    private const int ReadWriteForAll = 0x1B6;
    private const int DuplicateCloseOnExec = 1030;
    private const int HighDescriptor = 500;

    /// <returns>The descriptor, or the error negated.</returns>
    public static int Create(byte* path)
    {
        using var errno = Errno.Preserve();
        int file = Libc.Open(path, WriteCreateTruncate | CloseOnExec, ReadWriteForAll);
        return file >= 0 ? file : -Errno.Value;
    }

    /// <returns>A copy on a high number if there is one, else on any; or -1.</returns>
    public static int DuplicateHigh(int file)
    {
        using var errno = Errno.Preserve();
        int copy = Libc.Fcntl(file, DuplicateCloseOnExec, HighDescriptor);
        return copy >= 0 ? copy : Libc.Fcntl(file, DuplicateCloseOnExec, Writer.StandardError + 1);
    }

    public static void Close(int file)
    {
        using var errno = Errno.Preserve();
        _ = Libc.Close(file);
    }

    /// <returns>Zero, or the error that stopped the write.</returns>
    public static int WriteAll(int file, void* bytes, nuint length)
    {
        using var errno = Errno.Preserve();
        for (nuint done = 0; done < length;)
        {
            nint written = Libc.Write(file, (byte*)bytes + done, length - done);
            if (written >= 0)
                done += (nuint)written;
            else if (Errno.Value != Errno.Interrupted)
                return Errno.Value;
        }
        return 0;
    }
}
