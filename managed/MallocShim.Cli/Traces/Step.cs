using System.Runtime.InteropServices;

namespace MallocShim.Cli.Traces;

internal enum StepKind : byte
{
    /// <summary>A call that changed no heap: it failed, or freed a block that the trace never saw allocated.</summary>
    None,
    Allocate,
    Resize,
    Free,
}

/// <summary>
/// One call, ready for a heap. A slot names a live block; slots are reused, so there are few of them.
/// </summary>
[StructLayout(LayoutKind.Auto)]
internal readonly record struct Step(StepKind Kind, int Slot = 0, long Size = 0, byte AlignmentShift = 0);

/// <summary>How many calls of each kind a trace has, named as in the library's report.</summary>
internal sealed class CallCounts
{
    public long Malloc { get; set; }

    public long Calloc { get; set; }

    public long Aligned { get; set; }

    public long Realloc { get; set; }

    public long Free { get; set; }

    /// <summary>Those of the others that gave null.</summary>
    public long Failed { get; set; }

    public long Total => Malloc + Calloc + Aligned + Realloc + Free;
}
