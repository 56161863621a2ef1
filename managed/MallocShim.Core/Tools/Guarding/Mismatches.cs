using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>
/// Finds the releases that do not suit their block. The program goes on after one, so each pair of call stacks is
/// reported once, and then only counted. The caller holds the guard's lock.
/// </summary>
internal unsafe struct Mismatches
{
    /// <summary>
    /// Whether every <c>new</c> and <c>delete</c> comes to the library, so that families can be told.
    /// </summary>
    public bool SeesOperators;

    /// <summary>From the id of a pair of stacks to how often it has come.</summary>
    public AddressMap Counts;

    private SideMemory _memory;

    [MethodImpl(AggressiveInlining)]
    public readonly bool IsOne(in Release release, in BlockRecord block) =>
        release.Family != Family.Unknown && block.Origin.Family != Family.Unknown
        && (release.HasWrongFamilyFor(block)
            ? SeesOperators
            : release.HasWrongSizeFor(block) || release.HasWrongAlignmentFor(block));

    /// <summary>Counts a mismatch, and puts it in the notice if it is the first of its pair of stacks.</summary>
    [MethodImpl(NoInlining)]
    public void Note(in Release release, in BlockRecord block, ulong releaseKey, ref Notice notice)
    {
        var id = (void*)(Hash.Mix(releaseKey, block.AllocatedBy) | 1);
        AddressMap.Entry* known = Counts.Find(id);
        if (known != null)
        {
            known->Value++;
            return;
        }

        if (Counts.MakeRoom(ref _memory))
            Counts.Add(id, 1);
        notice.Finding = new Finding(Touch.Mismatch, block.Start, block);
        (notice.Release, notice.MismatchId) = (release, (nuint)id);
    }

    /// <summary>For a forked child, whose mismatches are its own.</summary>
    public void Forget()
    {
        _memory.Dispose();
        Counts = default;
    }
}
