using MallocShim.Core.Os;

namespace MallocShim.Core.Blocks;

/// <summary>
/// A handle to what a tracked free block keeps before its last word: its dirty pages, and its place in a
/// <see cref="TrailerRing"/>. It goes by the block's end, which stays when the front is cut off.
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

    /// <summary>Whether it is as the heap wrote it. A block with no dirty pages is in no ring.</summary>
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
