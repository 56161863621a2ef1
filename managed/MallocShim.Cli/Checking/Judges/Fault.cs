using MallocShim.Cli.Checking.Building;

namespace MallocShim.Cli.Checking.Judges;

internal enum FaultKind
{
    Crash,
    Hang,
    Overlap,
    ChangedPayload,
    OutsideHeap,
    ReallocLosesData,
    CallocNotZero,
    Misaligned,
    Refusal,
    Race,
    NoReuse,
    NoSplit,
    NoMergeWithPrevious,
    NoMergeWithNext,
    NoMerge,
    NotBestFit,
    WrongSegmentSize,
    WrongFreeSpace,
    WrongLargestFree,
    WrongTotalFree,
    LostBytes,
    BadFree,
    MissingFree,
}

/// <summary>Something that a run shows to be wrong, at the call with this index.</summary>
internal sealed record Fault(FaultKind Kind, Run Run, int Index, string Message)
{
    /// <summary>
    /// A C expression that is true after that call while the fault is there. Null where making the calls is enough.
    /// It may use the blocks' names, <c>value</c> for a getter's result, and <c>old_break</c>.
    /// </summary>
    public string? Test { get; init; }

    /// <summary>Where to look for the cause, if a further run tells.</summary>
    public string Hint { get; init; } = "";

    /// <summary>The room that a picture marks after that call, if it is not the call's own block.</summary>
    public (long Start, long End)? Place { get; init; }

    /// <summary>The array that a block should have been in.</summary>
    public Variable? Array { get; init; }
}

/// <summary>Gives the first fault of its concern in a run, or null.</summary>
internal delegate Fault? Judge(Run run);
