namespace MallocShim.Core.Profiling;

/// <summary>What a frame's canonical address (its caller's stack pointer) is counted from.</summary>
internal enum FrameBase
{
    /// <summary>Nothing that we follow, so the stack ends here.</summary>
    None,
    StackPointer,
    FramePointer,

    /// <summary>
    /// A frame that realigns the stack keeps the address near its frame pointer, which points to the last.
    /// </summary>
    SavedByFramePointer,
}

/// <summary>
/// How to get from one place in the code to its caller. It is one word, so that threads can share it.
/// </summary>
internal struct FrameRule
{
    private const int BaseBits = 3;

    // The offset is a multiple of 8, which leaves room for the base.
    private int _offsetAndBase;

    /// <summary>
    /// Where the return address is, in words from the canonical address. Zero in the outermost frame.
    /// </summary>
    public short ReturnAddress;

    /// <summary>Where the caller's frame pointer is, likewise. Zero if it is still in its register.</summary>
    public short FramePointer;

    public FrameBase Base
    {
        readonly get => (FrameBase)(_offsetAndBase & BaseBits);
        set => _offsetAndBase = Offset | (int)value;
    }

    public int Offset
    {
        readonly get => _offsetAndBase & ~BaseBits;
        set => _offsetAndBase = (value & ~BaseBits) | (int)Base;
    }
}
