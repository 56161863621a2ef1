namespace MallocShim.Core.Os;

/// <summary>Private anonymous memory from the kernel. A failure gives null or false, and keeps <c>errno</c>.</summary>
internal static unsafe class Pages
{
    private const int NoAccess = 0;
    private const int ReadWrite = 3;
    private const int PrivateAnonymous = 0x22;
    private const int Collapse = 25;
    private const int AddressSpaceResource = 9;

    /// <summary>The page size, read at run time: arm64 kernels use 4, 16 or 64 KiB.</summary>
    public static nuint Size => (nuint)Libc.GetPageSize();

    /// <summary>The process's <c>ulimit -v</c> in bytes; the largest value if it has none.</summary>
    public static nuint AddressSpaceLimit
    {
        get
        {
            Libc.ResourceLimit limit;
            return Libc.GetResourceLimit(AddressSpaceResource, &limit) == 0 ? limit.Current : nuint.MaxValue;
        }
    }

    public static nuint RoundUp(nuint length) => Bytes.RoundUp(length, Size);

    /// <summary>Maps zeroed memory.</summary>
    public static byte* Map(nuint length) => Map(length, ReadWrite);

    /// <summary>Sets addresses aside. They cost no memory, and cannot be used until <see cref="Commit"/>.</summary>
    public static byte* Reserve(nuint length) => Map(length, NoAccess);

    public static bool Commit(byte* start, nuint length)
    {
        using var errno = Errno.Preserve();
        return Libc.Mprotect(start, length, ReadWrite) == 0;
    }

    public static void Unmap(void* start, nuint length)
    {
        using var errno = Errno.Preserve();
        _ = Libc.Munmap(start, length);
    }

    /// <summary>Replaces small pages by huge ones now. Kernels before 6.1 refuse, which does no harm.</summary>
    public static void JoinIntoHuge(byte* start, nuint length) => Advise(start, length, Collapse);

    private static bool Advise(byte* start, nuint length, int advice)
    {
        using var errno = Errno.Preserve();
        return Libc.Madvise(start, length, advice) == 0;
    }

    private static byte* Map(nuint length, int protection)
    {
        using var errno = Errno.Preserve();
        byte* start = Libc.Mmap(null, length, protection, PrivateAnonymous, -1, 0);
        return (nint)start == -1 ? null : start;
    }
}
