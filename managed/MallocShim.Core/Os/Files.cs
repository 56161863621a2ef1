namespace MallocShim.Core.Os;

/// <summary>Plain file descriptors. Each call keeps <c>errno</c>, and returns its error instead.</summary>
internal static unsafe class Files
{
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
