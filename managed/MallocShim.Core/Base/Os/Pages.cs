namespace MallocShim.Core.Base.Os;

/// <summary>
/// Maps, unmaps and advises pages. Mappings are private, except by <see cref="MapShared"/>. A failure returns null or
/// false, and leaves <c>errno</c> alone.
/// </summary>
internal static unsafe class Pages
{
    /// <summary>
    /// The most that one system call gives back among threads. Such a call blocks every other thread's <c>mmap</c>.
    /// </summary>
    public const nuint LargestPiece = 4 * Bytes.MiB;

    private const int NoAccess = 0;
    private const int ReadOnly = 1;
    private const int ReadWrite = 3;
    private const int Shared = 1;
    private const int PrivateAnonymous = 0x22;
    private const int InPlace = 0x10;
    private const int InPlaceIfFree = 0x100000;
    private const int Populate = 0x8000;
    private const int MayMove = 1;
    private const int DoNotNeed = 4;
    private const int Huge = 14;
    private const int NotHuge = 15;
    private const int WipeOnFork = 18;
    private const int Collapse = 25;
    private const int InstallGuard = 102;
    private const int RemoveGuard = 103;
    private const int DataResource = 2, LockedResource = 8, AddressSpaceResource = 9;

    // Some emulators report success for MADV_DONTNEED and do nothing. The first discard probes for that; until then,
    // both flags are false.
    private static bool s_discardWorks;
    private static bool s_discardIsIgnored;

    /// <summary>The page size, read at run time: arm64 kernels use 4, 16 or 64 KiB.</summary>
    public static nuint Size { get; private set; }

    /// <summary>The page size's logarithm.</summary>
    public static int Shift { get; private set; }

    /// <summary>Whether all new memory is advised against huge pages, which the system may give unasked.</summary>
    public static bool StaySmall { get; set; }

    /// <summary>The process's <c>ulimit -v</c> in bytes; the largest value if it has none.</summary>
    public static nuint AddressSpaceLimit => Kernel.LimitOn(AddressSpaceResource);

    /// <summary>The lowest of the process's limits that a new mapping counts against.</summary>
    public static nuint LowestLimit => Math.Min(
        Math.Min(AddressSpaceLimit, Kernel.LimitOn(DataResource)),
        AreNewOnesLocked() ? Kernel.LimitOn(LockedResource) : nuint.MaxValue);

    /// <summary>Call it before any other member of this class, with no lock held.</summary>
    public static void ReadSize() => Shift = (int)nuint.Log2(Size = (nuint)Libc.GetPageSize());

    public static nuint RoundUp(nuint length) => Bytes.RoundUp(length, Size);

    /// <summary>Whether <c>address</c> and <c>address + distance</c> lie in the same page.</summary>
    public static bool AreInSamePage(byte* address, nuint distance) =>
        ((nuint)address ^ (nuint)(address + distance)) < Size;

    /// <summary>Maps zeroed memory.</summary>
    public static byte* Map(nuint length) => Map(length, ReadWrite);

    /// <summary>Maps whole pages at a multiple of the alignment, and gives the slack back.</summary>
    public static byte* MapAligned(nuint length, nuint alignment)
    {
        nuint slack = alignment > Size ? alignment - Size : 0;
        byte* mapped = Map(length + slack);
        if (mapped == null)
            return null;

        byte* start = Bytes.RoundUp(mapped, alignment);
        nuint before = Bytes.Between(mapped, start);
        if (before != 0)
            Unmap(mapped, before);
        if (before != slack)
            Unmap(start + length, slack - before);
        return start;
    }

    /// <summary>Maps zeroed memory at an address, unless something is there already.</summary>
    /// <param name="start">The address.</param>
    /// <param name="length">The size.</param>
    /// <param name="populates">Whether to make the pages resident at once, which is quicker than faults.</param>
    public static bool TryMapAt(byte* start, nuint length, bool populates)
    {
        int flags = PrivateAnonymous | InPlaceIfFree | (populates ? Populate : 0);
        byte* mapped = AddressOrNull(SystemCall.Mmap.Make((nint)start, (nint)length, ReadWrite, flags, -1));

        // Before Linux 4.17 the address is only a hint.
        if (mapped != null && mapped != start)
            Unmap(mapped, length);
        return mapped == start;
    }

    /// <summary>Maps part of a file, so that a write to the memory is a write to the file.</summary>
    public static byte* MapShared(int file, nuint offset, nuint length) =>
        AddressOrNull(SystemCall.Mmap.Make(0, (nint)length, ReadWrite, Shared, file, (nint)offset));

    /// <summary>Replaces a mapping by private zero pages, so that writes to it no longer reach its file.</summary>
    public static void ReplaceWithZeros(byte* start, nuint length) =>
        SystemCall.Mmap.Make((nint)start, (nint)length, ReadWrite, PrivateAnonymous | InPlace, -1);

    /// <summary>Makes pages read as zero in a forked child.</summary>
    public static void ClearOnFork(byte* start, nuint length) => Advise(start, length, WipeOnFork);

    /// <summary>Resizes a mapping. The kernel may move it, but copies nothing.</summary>
    public static byte* Remap(byte* start, nuint oldLength, nuint newLength) =>
        AddressOrNull(SystemCall.Mremap.Make((nint)start, (nint)oldLength, (nint)newLength, MayMove));

    /// <summary>Reserves addresses. They cost no memory, and cannot be used until <see cref="Commit"/>.</summary>
    public static byte* Reserve(nuint length) => Map(length, NoAccess);

    public static bool Commit(byte* start, nuint length) =>
        SystemCall.Mprotect.Make((nint)start, (nint)length, ReadWrite) == 0;

    public static bool MakeReadOnly(byte* start, nuint length) =>
        SystemCall.Mprotect.Make((nint)start, (nint)length, ReadOnly) == 0;

    /// <summary>Undoes <see cref="Commit"/>. The pages lose their contents and any advice.</summary>
    public static bool Decommit(byte* start, nuint length) =>
        Adopt(SystemCall.Mmap.Make((nint)start, (nint)length, NoAccess, PrivateAnonymous | InPlace, -1), length)
            != null;

    public static void Unmap(void* start, nuint length)
    {
        Annotations.Unpoison(start, length);
        SystemCall.Munmap.Make((nint)start, (nint)length);
    }

    /// <summary>
    /// Unmaps a range that may be large. It is discarded piece by piece first, so that other threads are not blocked
    /// long.
    /// </summary>
    public static void UnmapInPieces(byte* start, nuint length)
    {
        if (length > LargestPiece && !Threads.IsSingle)
            Discard(start, length);
        Unmap(start, length);
    }

    /// <summary>Purges whole pages, by <c>MADV_DONTNEED</c>. They stay mapped, and read as zero.</summary>
    public static bool Discard(byte* start, nuint length)
    {
        bool hasWorked = DiscardWorks();
        for (nuint piece; hasWorked && length != 0; start += piece, length -= piece)
        {
            piece = Threads.IsSingle ? length : Math.Min(length, LargestPiece);
            hasWorked = Advise(start, piece, DoNotNeed);
        }
        return hasWorked;
    }

    /// <summary>Asks for huge pages. This affects only the parts of the range that are not yet touched.</summary>
    public static void PreferHuge(byte* start, nuint length) => Advise(start, length, Huge);

    /// <summary>Keeps a range in small pages, whatever was asked for before and whatever the system prefers.</summary>
    public static void AvoidHuge(byte* start, nuint length) => Advise(start, length, NotHuge);

    /// <summary>Replaces small pages by huge ones now. Kernels before 6.1 refuse, which does no harm.</summary>
    public static void CollapseToHuge(byte* start, nuint length) => Advise(start, length, Collapse);

    /// <summary>
    /// Installs guard markers: discards pages and makes any access fault, without splitting their mapping. It needs
    /// Linux 6.13.
    /// </summary>
    public static bool InstallMarkers(byte* start, nuint length) => Advise(start, length, InstallGuard);

    /// <summary>Undoes <see cref="InstallMarkers"/>. The pages read as zero.</summary>
    public static bool RemoveMarkers(byte* start, nuint length) => Advise(start, length, RemoveGuard);

    /// <summary>Tests guard markers on a scratch page, since an emulator may report success and do nothing.</summary>
    public static bool GuardMarkersWork()
    {
        byte* page = Map(Size);
        bool works = page != null && InstallMarkers(page, Size) && !Kernel.IsReadable((int*)page);
        if (page != null)
            Unmap(page, Size);
        return works;
    }

    /// <summary>Whether new mappings are locked, as after <c>mlockall(MCL_FUTURE)</c>, by trying a discard.</summary>
    private static bool AreNewOnesLocked()
    {
        byte* page = Reserve(Size);
        bool isLocked = page == null || !Advise(page, Size, DoNotNeed);
        if (page != null)
            Unmap(page, Size);
        return isLocked;
    }

    private static bool DiscardWorks()
    {
        byte* page = s_discardWorks || s_discardIsIgnored ? null : Map(Size);
        if (page != null)
        {
            Volatile.Write(ref *page, 1);
            if (Advise(page, Size, DoNotNeed))
                s_discardIsIgnored = !(s_discardWorks = Volatile.Read(ref *page) == 0);
            Unmap(page, Size);
        }
        return s_discardWorks;
    }

    private static bool Advise(byte* start, nuint length, int advice) =>
        SystemCall.Madvise.Make((nint)start, (nint)length, advice) == 0;

    private static byte* Map(nuint length, int protection) =>
        Adopt(SystemCall.Mmap.Make(0, (nint)length, protection, PrivateAnonymous, -1), length);

    private static byte* Adopt(nint mapped, nuint length)
    {
        if (StaySmall && mapped >= 0)
            AvoidHuge((byte*)mapped, length);
        return AddressOrNull(mapped);
    }

    private static byte* AddressOrNull(nint result) => result < 0 ? null : (byte*)result;
}
