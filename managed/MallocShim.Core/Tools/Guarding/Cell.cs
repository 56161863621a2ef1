using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>
/// The range of addresses that one guarded block takes:
/// <code>
///   | closed pages | open pages:  unused | red zone | the block | red zone, up to its alignment | guard page |
/// </code>
/// Any access to a closed page faults, and a freed block's pages are closed too.
/// </summary>
internal unsafe struct Cell
{
    private const nuint FillBefore = 64;

    public RingLinks Links;
    public BlockRecord Block;

    /// <summary>The cell's last page, which is never open. 2^<see cref="Order"/> pages precede it.</summary>
    public byte* GuardPage;
    public int Order;

    /// <summary>Whether its closed pages are mapped, and have guard markers. Otherwise they are unmapped.</summary>
    public bool IsMarked;

    /// <summary>Whether its live block is charged to the <see cref="Reserve"/>.</summary>
    public bool IsFromReserve;

    public readonly nuint Size => (Pages.Size << Order) + Pages.Size;

    public readonly byte* Start => GuardPage + Pages.Size - Size;

    public readonly PageRange OpenPages => PageRange.Around(Block.Start - (Block.Size == 0 ? 1 : 0), Block.End);

    private readonly byte* FillStart => Bytes.Max(OpenPages.Start, Block.Start - FillBefore);

    public readonly bool IsOpenAt(void* address) =>
        Block.IsLive && Bytes.Between(OpenPages.Start, address) < OpenPages.Size;

    /// <summary>Opens the pages of the cell's block, which then reads as zero, and fills its red zones.</summary>
    public readonly bool TryOpen()
    {
        // The red zones would fault the first and the last page in.
        PageRange pages = OpenPages;
        if (!(IsMarked
            ? Pages.RemoveMarkers(pages.Start, pages.Size)
            : Pages.TryMapAt(pages.Start, pages.Size, populates: pages.Size <= 2 * Pages.Size)))
        {
            return false;
        }

        Fill.Write(FillStart, Block.Start);
        Fill.Write(Block.End, pages.End);
        return true;
    }

    public void Close()
    {
        // Locked pages take no markers.
        PageRange pages = OpenPages;
        if (!IsMarked)
            Pages.Unmap(pages.Start, pages.Size);
        else if (!Pages.InstallMarkers(pages.Start, pages.Size))
            Unmark();
    }

    /// <summary>Makes a closed cell a marked one. Neighbours that are marked share one mapping.</summary>
    public bool TryMark()
    {
        if (!IsMarked && (IsMarked = Pages.TryMapAt(Start, Size, populates: false))
            && !Pages.InstallMarkers(Start, Size))
            Unmark();
        return IsMarked;
    }

    public readonly Finding Check() => Fill.CheckAround(Block, FillStart, OpenPages.End);

    private void Unmark()
    {
        Pages.Unmap(Start, Size);
        IsMarked = false;
    }
}
