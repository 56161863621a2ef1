using System.Runtime;
using MallocShim.Core.Entry.Process;
using MallocShim.Core.Tools.Guarding;

namespace MallocShim.Core.Entry.Exports;

/// <summary>What the glue calls so that the guard can match each release with its block.</summary>
internal static unsafe class MatchingFunctions
{
    private static ref Guard Guard => ref ProcessHeap.Watcher.Guard;

    /// <summary>Whether releases are checked. If not, <c>free</c> does as well as <see cref="Free"/>.</summary>
    [RuntimeExport("core_matches_releases")]
    public static int MatchesReleases() => Guard.ChecksEveryBlock ? 1 : 0;

    /// <summary>Says that the program has replaced none of C++'s operators.</summary>
    [RuntimeExport("core_see_operators")]
    public static void SeeOperators() => Guard.Mismatches.SeesOperators = true;

    /// <summary>Records that a block, which may be null, was made by a form of <c>new</c>.</summary>
    /// <returns>The block.</returns>
    [RuntimeExport("core_note_new")]
    public static void* NoteNew(void* block, nuint size, int family)
    {
        if (block == null || !Guard.ChecksEveryBlock)
            return block;
        using var pass = ForkBarrier.Enter(ThreadData.Current);
        if (!pass.IsReentry)
            Guard.SetFamily(block, size, (Family)family, mayLock: pass.IsDirect);
        return block;
    }

    [RuntimeExport("core_release")]
    public static void Free(void* pointer, int family, nuint size, nuint alignment)
    {
        var release = new Release { Family = (Family)family, Size = size, Alignment = alignment };
        if (pointer != null)
            SlowPaths.Free(pointer, "free"u8, release);
    }
}
