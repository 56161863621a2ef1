namespace MallocShim.Cli.Checking;

internal enum Ending
{
    /// <summary>The allocator ended the process itself.</summary>
    Exited,
    Finished,
    Crashed,
    Hung,
    Damaged,
    NotZeroed,
    SbrkRace,
    NoTime,
    NoMemory,
    NotLoaded,
}

/// <summary>A call that was made: its index in the script, what it gave, and where the heap then ended.</summary>
internal readonly record struct Made(int Index, Call Call, long Result, long HeapEnd)
{
    public bool GaveBlock => Call.GivesBlock && Result != 0;

    public bool WasRefused => Call.GivesBlock && Result == 0;

    public long End => Result + Call.Size;

    public string Name => Script.NameOf(Call.Block);
}

/// <summary>What the driver saw. The calls are in the order in which they took effect.</summary>
internal sealed record Run(Script Script, Made[] Calls, Ending Ending)
{
    public long HeapStart { get; init; }

    /// <summary>What to take from an address, to have its place in the allocator's file.</summary>
    public long LoadAddress { get; init; }

    public long Nanoseconds { get; init; }

    /// <summary>The index of the last call begun; -1 if there was none.</summary>
    public int Current { get; init; }

    /// <summary>The index of the call whose block the driver was reading or writing at the end, or -1.</summary>
    public int Touched { get; init; }

    /// <summary>The first wrong byte of that block.</summary>
    public long Offset { get; init; }

    /// <summary>The signal of a crash, or the status of an exit.</summary>
    public int Code { get; init; }

    /// <summary>The stack of a crash, a hang or an exit, innermost first.</summary>
    public long[] Frames { get; init; } = [];

    /// <summary>The allocator's last line on standard error; or else, if it exited, on standard output.</summary>
    public string LastWords { get; init; } = "";

    /// <summary>Where the heap ended before a call.</summary>
    public long HeapEndBefore(int position) => position > 0 ? Calls[position - 1].HeapEnd : HeapStart;
}
