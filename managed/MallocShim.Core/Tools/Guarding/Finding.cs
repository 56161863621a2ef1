using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>What is known of a checked block. Its stacks are numbers in the <see cref="StackDepot"/>.</summary>
internal unsafe struct BlockRecord
{
    /// <summary>Null if the record describes no block.</summary>
    public byte* Start;
    public nuint Size;
    public uint AllocatedBy;

    /// <summary>Zero while it is live.</summary>
    public uint FreedBy;
    public Origin Origin;

    public readonly bool Exists => Start != null;

    public readonly bool IsFreed => FreedBy != 0;

    public readonly bool IsLive => Exists && !IsFreed;

    /// <summary>Whether it starts on a page, so that the program may have closed its last page with mprotect.</summary>
    public readonly bool MayBeProtected => ((nuint)Start & (Pages.Size - 1)) == 0;

    public readonly byte* End => Start + Size;

    /// <summary>
    /// Its origin, if a family made it for a request of this size. The C++ library may have rounded the size, and then
    /// no release can be judged.
    /// </summary>
    public readonly Origin OriginBy(Family family, nuint size) =>
        new(size == Size ? family : Family.Unknown, Origin.Alignment);
}

/// <summary>How the program touched an address.</summary>
internal enum Touch
{
    /// <summary>A read or a write: the processor did not say which.</summary>
    Access,
    Read,
    Write,

    /// <summary>
    /// An access to an address that is made of fill bytes. The block, if any, is a guess at their source.
    /// </summary>
    ThroughFill,

    /// <summary>A write that is known only by the fill bytes that it changed.</summary>
    EarlierWrite,

    /// <summary>The address was passed to <c>free</c> or <c>realloc</c>.</summary>
    Free,

    /// <summary>The block was freed by a call that does not suit it.</summary>
    Mismatch,
}

/// <summary>
/// A memory error of the program's: the kind of access, its address, and the block that it was in or near.
/// </summary>
internal unsafe struct Finding(Touch touch, void* address, BlockRecord block)
{
    public Touch Touch = touch;
    public byte* Address = (byte*)address;
    public BlockRecord Block = block;

    public readonly bool Exists => Address != null;
}

/// <summary>What the guard has to say about one call. The default is nothing.</summary>
internal struct Notice
{
    public Finding Finding;

    /// <summary>Whether the finding is about the call's own pointer, so that the call's stack helps.</summary>
    public bool ConcernsCall;

    /// <summary>For a mismatch: the call, and the id under which its repeats are counted.</summary>
    public Release Release;
    public nuint MismatchId;

    /// <summary>The bound that has ended the guarding of every block, the first time that one does.</summary>
    public Text Shortage;

    public readonly bool Exists => Finding.Exists || !Shortage.IsEmpty;
}
