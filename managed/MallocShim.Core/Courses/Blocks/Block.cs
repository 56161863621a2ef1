using System.Runtime.Intrinsics.X86;

namespace MallocShim.Core.Courses.Blocks;

/// <summary>
/// A handle to one block of a heap. Blocks lie end to end, and each starts with an 8-byte header:
/// <code>
///   live   | header | payload ................................ |
///   free   | header | the index's links | ........... | footer |
///
///   header = size: 40 bits | free: 1 | follows a free block: 1 | seal: 22
/// </code>
/// The size counts the header and is a multiple of 16, as is the payload's address. The <see cref="Seal"/> is valid
/// only while the block is live. The footer holds the block's address, so that the next block can merge with it. A free
/// block stores every address as a <see cref="Link"/>. No two free blocks are adjacent.
/// </summary>
internal readonly unsafe struct Block(byte* address)
{
    public const nuint HeaderSize = 8;
    public const nuint Alignment = 16;

    /// <summary>A free block must hold its header, two links and its footer.</summary>
    public const nuint MinSize = 32;

    /// <summary>The indexes have their fast paths for blocks below this size.</summary>
    public const nuint ShortcutLimit = 64 * 1024;

    /// <summary>
    /// No system has smaller pages. A free block up to this size has none that its tags leave unused.
    /// </summary>
    public const nuint SmallestPage = 4096;

    /// <summary>Every block is smaller than this, and so is every segment.</summary>
    public const ulong SizeLimit = 1UL << (64 - SizeShift);

    /// <summary>The largest payload: half the limit, so that no sum of a size and an alignment can pass it.</summary>
    public const ulong MaxRequest = (SizeLimit / 2) - 4096;

    private const int SizeShift = Seal.Bits + 2;
    private const ulong FreeFlag = 1UL << (Seal.Bits + 1);
    private const ulong FollowsFreeFlag = 1UL << Seal.Bits;

    // These bits are the same in every free block's header. They are the low ones, so an overflow from the block before
    // changes them before it reaches the size.
    private const ulong FixedWhileFree = (Alignment << SizeShift) - 1;

    // A block that holds a thread's heap has this bit of its seal flipped, so that a program's free of it is refused.
    private const ulong ThreadHeapTwist = 2;

    public static Block None => default;

    public byte* Address { get; } = address;

    public bool Exists => Address != null;

    public nuint Size => (nuint)(Header >> SizeShift);

    public byte* Payload => Address + HeaderSize;

    public byte* PayloadOrNull => Exists ? Payload : null;

    public nuint PayloadSize => Size - HeaderSize;

    public bool IsFree => (Header & FreeFlag) != 0;

    /// <summary>Whether the header is one that <see cref="MarkFree"/> could have written.</summary>
    public bool HasFreeHeader => (Header & FixedWhileFree) == FreeFlag;

    /// <summary>Whether a free block's footer points back to the block.</summary>
    public bool HasValidFooter => Next.LinkBefore.Target == Address;

    public bool FollowsFree => (Header & FollowsFreeFlag) != 0;

    /// <summary>
    /// Whether this is the bare header that closes a segment. It counts as live, so nothing merges with it.
    /// </summary>
    public bool IsEndMarker => Size == 0;

    /// <summary>
    /// The start of the part of a free block that holds no metadata: past the three links that an index may keep.
    /// </summary>
    public byte* UnusedStart => Payload + (3 * sizeof(nuint));

    public byte* UnusedEnd => Next.Address - Link.Size;

    public Block Next => At(Size);

    /// <summary>
    /// The free block before this one, found by its footer. Valid only if <see cref="FollowsFree"/>. Its header is not
    /// checked.
    /// </summary>
    public Block Previous => LinkBefore.Follow();

    /// <inheritdoc cref="Previous"/>
    public nuint PreviousSize => (nuint)(Address - Previous.Address);

    /// <summary>
    /// The size of the free block that freeing this live one would make. The neighbours are not checked.
    /// </summary>
    public nuint MergedSize
    {
        [MethodImpl(AggressiveInlining)]
        get => Size + (Next.IsFree ? Next.Size : 0) + (FollowsFree ? (nuint)(Address - LinkBefore.Target) : 0);
    }

    private ref ulong Header => ref *(ulong*)Address;

    private Link LinkBefore => new(Address, -Link.Size);

    public static Block OfPayload(void* payload) => new((byte*)payload - HeaderSize);

    /// <summary>The size of the block that serves a request of at most <see cref="MaxRequest"/> bytes.</summary>
    [MethodImpl(AggressiveInlining)]
    public static nuint SizeFor(nuint request)
    {
        nuint size = (request + HeaderSize + Alignment - 1) & ~(Alignment - 1);
        return size < MinSize ? MinSize : size;
    }

    public bool Is(Block other) => Address == other.Address;

    /// <summary>The block at this offset from this one. Its header need not be written yet.</summary>
    public Block At(nuint offset) => new(Address + offset);

    /// <summary>Starts to load the header. It is a hint, so the block need not exist.</summary>
    [MethodImpl(AggressiveInlining)]
    public void Prefetch()
    {
        if (Sse.IsSupported)
            Sse.Prefetch0(Address);
    }

    /// <summary>This block, which should be free. Stops the program if its size cannot be trusted.</summary>
    [MethodImpl(AggressiveInlining)]
    public Block CheckedFree()
    {
        if (!HasFreeHeader)
            Damage.StopAt(this);
        return this;
    }

    /// <summary>
    /// This block, whose free was deferred, so that its header should still be live. Stops the program if it is not.
    /// </summary>
    public Block CheckedLive(Seal seal)
    {
        if (!IsSealed(seal))
            Damage.StopAt(this);
        return this;
    }

    /// <summary>
    /// The next block in a walk of a segment. Stops the program if the size is too small, or leads past the end marker.
    /// </summary>
    public Block NextUpTo(Block endMarker)
    {
        if (Size < MinSize || Next.Address > endMarker.Address)
            Damage.StopAt(this);
        return Next;
    }

    /// <summary>One of the words at the front of a free block, where its index keeps links.</summary>
    [MethodImpl(AggressiveInlining)]
    public Link LinkAt(int index) => new(Address, (int)HeaderSize + (index * Link.Size));

    /// <summary>Writes the header of a live block, with <see cref="FollowsFree"/> clear.</summary>
    [MethodImpl(AggressiveInlining)]
    public void MarkLive(nuint size, Seal seal) => Header = LiveHeader((ulong)size << SizeShift, seal);

    /// <summary>Changes the size of a live block, and keeps <see cref="FollowsFree"/>.</summary>
    public void Resize(nuint size, Seal seal) =>
        Header = LiveHeader((ulong)size << SizeShift, seal) | (Header & FollowsFreeFlag);

    /// <summary>Writes the header and the footer of a free block.</summary>
    [MethodImpl(AggressiveInlining)]
    public void MarkFree(nuint size)
    {
        Header = ((ulong)size << SizeShift) | FreeFlag;
        At(size).LinkBefore.Set(this);
    }

    /// <summary>Wipes the header of a block that became part of another, so that freeing it again is caught.</summary>
    public void MarkAbsorbed() => Header = 0;

    /// <summary>Writes an end marker that follows a free block.</summary>
    public void MarkEnd() => Header = FollowsFreeFlag;

    /// <summary>Turns a live block into one that holds a segment of a thread's heap.</summary>
    public void MarkHoldsThreadHeap() => Header ^= ThreadHeapTwist;

    public void NotePreviousFree() => Header |= FollowsFreeFlag;

    public void NotePreviousLive() => Header &= ~FollowsFreeFlag;

    /// <summary>Whether the header is one that <see cref="MarkLive"/> wrote here, with this seal.</summary>
    [MethodImpl(AggressiveInlining)]
    public bool IsSealed(Seal seal) =>
        (Header & ~FollowsFreeFlag) == LiveHeader((ulong)Size << SizeShift, seal);

    public bool HoldsThreadHeap(Seal seal) =>
        ((Header & ~FollowsFreeFlag) ^ LiveHeader((ulong)Size << SizeShift, seal)) == ThreadHeapTwist;

    [MethodImpl(AggressiveInlining)]
    private ulong LiveHeader(ulong sizeField, Seal seal) => sizeField | seal.Over((ulong)Address ^ sizeField);
}
