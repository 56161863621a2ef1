namespace MallocShim.Core.Tools.Profiling;

/// <summary>What a frame's canonical frame address (CFA), its caller's stack pointer, is computed from.</summary>
internal enum FrameBase
{
    /// <summary>No rule, or one that is not supported. The unwind ends here.</summary>
    None,
    StackPointer,
    FramePointer,

    /// <summary>
    /// The CFA is stored at an offset from the frame pointer, which points to the caller's saved frame pointer.
    /// Functions that realign the stack do this.
    /// </summary>
    SavedByFramePointer,
}

/// <summary>
/// How to unwind from one code address to its caller. It fits in one word, so that threads can load and store it
/// atomically.
/// </summary>
internal struct FrameRule
{
    private const int BaseMask = 3;

    // The CFA's offset is a multiple of 8, which leaves the low bits for the base.
    private int _offsetAndBase;

    /// <summary>
    /// Where the return address is saved, in words from the CFA. Zero if it is not on the stack, as in the outermost
    /// frame.
    /// </summary>
    public short ReturnAddress;

    /// <summary>The same for the caller's frame pointer. Zero if that is still in its register.</summary>
    public short FramePointer;

    public FrameBase Base
    {
        readonly get => (FrameBase)(_offsetAndBase & BaseMask);
        set => _offsetAndBase = Offset | (int)value;
    }

    public int Offset
    {
        readonly get => _offsetAndBase & ~BaseMask;
        set => _offsetAndBase = (value & ~BaseMask) | (int)Base;
    }
}
