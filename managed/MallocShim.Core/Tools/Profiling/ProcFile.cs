using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Profiling;

internal enum ProcName
{
    Statm,
    Status,
    Pagemap,
    Maps,
}

/// <summary>
/// A file of <c>/proc/self</c>, for as long as it is being read. The profile keeps these files open, for the reason
/// that <see cref="KeptFile"/> gives, and its lock protects them.
/// </summary>
internal readonly unsafe struct ProcFile(int descriptor, bool isBrief) : IDisposable
{
    private const int Count = (int)ProcName.Maps + 1;

    // Under a lower limit on descriptors, keeping the files would take more than a 16th of the program's.
    private const nuint LowestLimitToKeep = 16 * Count;

    private static KeptFiles s_kept;

    /// <summary>Opens the files to keep. Call it at start-up, and in a new child, which has its parent's.</summary>
    public static void KeepAll()
    {
        for (var name = ProcName.Statm; name <= ProcName.Maps; name++)
        {
            KeptAs(name).Close();
            if (Files.DescriptorLimit >= LowestLimitToKeep)
                Keep(name);
        }
    }

    /// <summary>The kept file. If it is lost and may not be opened now, every read fails.</summary>
    public static ProcFile Borrow(ProcName name)
    {
        ref KeptFile kept = ref KeptAs(name);
        if (kept.Descriptor is >= 0 and var file)
            return new ProcFile(file, isBrief: false);
        if (Files.DescriptorLimit < LowestLimitToKeep)
            return Threads.IsAlone ? OpenBriefly(name) : new ProcFile(-1, isBrief: false);
        if (kept.TakeTurnToReopen())
            Keep(name);
        return new ProcFile(kept.Descriptor, isBrief: false);
    }

    /// <summary>Opens the file on the lowest free descriptor. It needs no lock.</summary>
    public static ProcFile OpenBriefly(ProcName name) => new(Files.OpenToRead(PathOf(name)), isBrief: true);

    /// <returns>How many bytes were read; zero after an error.</returns>
    public int ReadAt(nuint offset, void* bytes, int length) =>
        descriptor >= 0 ? Math.Max(Files.ReadAt(descriptor, offset, bytes, length), 0) : 0;

    public void Dispose()
    {
        if (isBrief && descriptor >= 0)
            Files.Close(descriptor);
    }

    private static ref KeptFile KeptAs(ProcName name) => ref Unsafe.Add(ref s_kept[0], (int)name);

    private static void Keep(ProcName name) => KeptAs(name).Adopt(Files.OpenToRead(PathOf(name)), PathOf(name));

    private static byte* PathOf(ProcName name) =>
        name == ProcName.Statm ? Bytes.CString("/proc/self/statm"u8)
        : name == ProcName.Status ? Bytes.CString("/proc/self/status"u8)
        : name == ProcName.Pagemap ? Bytes.CString("/proc/self/pagemap"u8)
        : Bytes.CString("/proc/self/maps"u8);

    [InlineArray(Count)]
    private struct KeptFiles
    {
        private KeptFile _first;
    }
}
