using MallocShim.Core.Os;

namespace MallocShim.Core.Blocks;

/// <summary>
/// A handle to the words before a tracked free block's footer: the range of its dirty pages, and its links in a
/// <see cref="TrailerRing"/>. The handle is the block's end, which does not move when the front is split off.
/// </summary>
internal readonly unsafe struct Trailer(byte* end)
{
    public byte* End { get; } = end;

    public Link Previous => new(End, -5 * Link.Size);

    public Link Next => new(End, -4 * Link.Size);

    public PageRange DirtyPages
    {
        [MethodImpl(AggressiveInlining)]
        get => new(DirtyStart.Follow().Address, DirtyEnd.Follow().Address);
    }

    /// <summary>
    /// Whether the words are undamaged. A block with no dirty pages is in no ring, so its links do not count.
    /// </summary>
    public bool IsIntact =>
        DirtyStart.IsIntact && DirtyEnd.IsIntact && (DirtyPages.IsEmpty || (Previous.IsIntact && Next.IsIntact));

    private Link DirtyStart => new(End, -3 * Link.Size);

    private Link DirtyEnd => new(End, -2 * Link.Size);

    public static Trailer Of(Block block) => new(block.Next.Address);

    [MethodImpl(AggressiveInlining)]
    public void SetDirtyPages(PageRange pages)
    {
        DirtyStart.Set(pages.Start);
        DirtyEnd.Set(pages.End);
    }
}
