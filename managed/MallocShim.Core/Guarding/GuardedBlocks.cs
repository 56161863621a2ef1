using System.Diagnostics.CodeAnalysis;
using System.Numerics;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Guarding;

/// <summary>
/// Blocks with pages to themselves, so that a bad access faults. Each has a <i>cell</i>, a range of addresses:
/// <code>
///   | closed pages | open pages:  unused | red zone | the block | red zone, up to its alignment | guard page |
/// </code>
/// Any access to a closed page faults. A freed block's pages are closed too, and its cell waits in a quarantine before
/// it is reused. The caller holds the guard's lock, except where a method says otherwise.
/// </summary>
internal unsafe struct GuardedBlocks
{
    private const ulong LargestArea = 32UL << 30;
    private const nuint SmallestArea = 4 * Bytes.MiB;
    private const nuint FillBefore = 64;

    private byte* _start;
    private byte* _frontier;
    private nuint _size;

    // Maps each page below _frontier, where the next cell will be cut, to its cell.
    private Cell** _cells;
    private SideMemory _memory;
    private Ring<Cell> _quarantine;
    private nuint _quarantinedBytes;
    private nuint _quarantineLimit;
    private FreeCells _free;

    /// <summary>
    /// Whether the kernel has guard markers, which close pages without splitting a mapping. Without them, each live
    /// block costs two mappings.
    /// </summary>
    public bool HasMarkers { get; private set; }

    public nuint LiveCount { get; private set; }

    /// <summary>The bytes of the live blocks' open pages, less the blocks' own.</summary>
    public nuint WastedBytes { get; private set; }

    /// <summary>Reserves the area for the cells. If that fails, so does every allocation.</summary>
    /// <param name="quarantineLimit">
    /// The most bytes of cells in the quarantine. They hold no memory, but may count against the kernel's commit limit.
    /// </param>
    public void Open(nuint quarantineLimit)
    {
        _quarantineLimit = quarantineLimit;
        var size = (nuint)Math.Min(LargestArea, Bytes.RoundUp(Pages.AddressSpaceLimit / 16, SmallestArea));
        while (size >= SmallestArea && (_start = Pages.Reserve(size + TableSize(size))) == null)
            size /= 4;
        if (_start == null)
            return;

        // The first page stays closed, so that the first cell has a guard page before it, as every later one does.
        (_size, HasMarkers) = (size, Pages.GuardMarkersWork());
        _frontier = _start + Pages.Size;
        _cells = (Cell**)(_start + size);
    }

    /// <summary>Needs no lock.</summary>
    public readonly bool Holds(void* address) => Bytes.Between(_start, address) < _size;

    /// <summary>Gives zeroed memory, or null.</summary>
    public void* Allocate(nuint size, nuint alignment, uint stack)
    {
        nuint room = Math.Max(Bytes.RoundUp(size, alignment), 1) + (alignment > Pages.Size ? alignment : 0);
        Cell* cell = size < _size / 8 && alignment < _size / 8 ? Take(Pages.RoundUp(room) / Pages.Size) : null;
        if (cell == null)
            return null;

        cell->Block = new BlockRecord
        {
            Start = Bytes.RoundDown(cell->GuardPage - size, alignment),
            Size = size,
            AllocatedBy = stack,
        };
        PageRange pages = cell->OpenPages;
        if (!(cell->IsMarked ? Pages.RemoveMarkers(pages.Start, pages.Size) : Pages.Commit(pages.Start, pages.Size)))
        {
            cell->Block = default;
            FreeCellsOf(cell->Order).Append(cell);
            return null;
        }

        Fill.Write(cell->FillStart, cell->Block.Start);
        Fill.Write(cell->Block.End, pages.End);
        (LiveCount, WastedBytes) = (LiveCount + 1, WastedBytes + pages.Size - size);
        return cell->Block.Start;
    }

    /// <summary>
    /// The block of the cell that contains an address. A thread may ask about a live block of its own without the lock.
    /// </summary>
    public readonly BlockRecord At(void* address) =>
        CellAt(address) is var cell && cell != null ? cell->Block : default;

    /// <summary>
    /// The block that a faulting access was most likely meant for: that of the address's cell, or that of the next
    /// page's if it is nearer.
    /// </summary>
    public readonly BlockRecord Nearest(byte* address)
    {
        BlockRecord own = At(address), next = At(Bytes.RoundDown(address, Pages.Size) + Pages.Size);
        return next.Exists && (!own.Exists || next.Start - address < address - own.End) ? next : own;
    }

    /// <summary>Frees a live block, unless its red zones are damaged.</summary>
    public Finding Free(void* block, uint stack)
    {
        Cell* cell = CellAt(block);
        if (cell->Check() is { Exists: true } finding)
            return finding;

        PageRange pages = cell->OpenPages;
        (LiveCount, WastedBytes) = (LiveCount - 1, WastedBytes - (pages.Size - cell->Block.Size));
        cell->Block.FreedBy = stack;

        // Closing can fail: locked pages take no markers. Such a cell is never reused.
        if (cell->IsMarked ? Pages.InstallMarkers(pages.Start, pages.Size) : Pages.Decommit(pages.Start, pages.Size))
        {
            _quarantine.Append(cell);
            for (_quarantinedBytes += cell->QuarantineCharge; _quarantinedBytes > _quarantineLimit;)
                ReleaseOldest();
        }
        else if (cell->IsMarked)
        {
            HasMarkers = false;
            Pages.Decommit(pages.Start, pages.Size);
        }
        return default;
    }

    /// <summary>Finds the first live block whose red zones are damaged.</summary>
    public readonly Finding CheckAll()
    {
        for (byte* page = _start + Pages.Size; page < _frontier; page = CellAt(page)->GuardPage + Pages.Size)
        {
            if (CellAt(page)->Block is { Exists: true, IsFreed: false }
                && CellAt(page)->Check() is { Exists: true } found)
                return found;
        }
        return default;
    }

    private static nuint TableSize(nuint areaSize) => Pages.RoundUp(areaSize / Pages.Size * (nuint)sizeof(Cell*));

    private readonly Cell* CellAt(void* address) =>
        address > _start && address < _frontier ? _cells[Bytes.Between(_start, address) / Pages.Size] : null;

    [UnscopedRef]
    private ref Ring<Cell> FreeCellsOf(int order) => ref Unsafe.Add(ref _free[0], order);

    /// <summary>
    /// Takes a free cell, or cuts a new one. Cells leave the quarantine early only if the area has run out.
    /// </summary>
    private Cell* Take(nuint pages)
    {
        int order = BitOperations.Log2(BitOperations.RoundUpToPowerOf2(pages));
        ref Ring<Cell> free = ref FreeCellsOf(order);
        if (free.First == null && Carve(order) is var fresh && fresh != null)
            return fresh;
        while (free.First == null && _quarantine.First != null)
            ReleaseOldest();

        Cell* cell = free.First;
        if (cell != null)
            free.Remove(cell);
        return cell;
    }

    private void ReleaseOldest()
    {
        Cell* oldest = _quarantine.First;
        _quarantine.Remove(oldest);
        _quarantinedBytes -= oldest->QuarantineCharge;
        FreeCellsOf(oldest->Order).Append(oldest);
    }

    private Cell* Carve(int order)
    {
        nuint size = (Pages.Size << order) + Pages.Size, used = Bytes.Between(_start, _frontier);
        bool hasRoom = size <= _size - used
            && ((used > Pages.Size && TableSize(used) == TableSize(used + size))
                || Pages.Commit((byte*)_cells, TableSize(used + size)));
        var cell = (Cell*)(hasRoom ? _memory.Take((nuint)sizeof(Cell)) : null);
        if (cell == null)
            return null;

        // Markers need page tables for the whole cell. So a large cell, which is rare, is closed by protection instead.
        cell->GuardPage = _frontier + size - Pages.Size;
        cell->Order = order;
        cell->IsMarked = HasMarkers && size <= Pages.LargestPiece && Pages.Commit(_frontier, size);
        if (cell->IsMarked && !Pages.InstallMarkers(_frontier, size))
        {
            cell->IsMarked = HasMarkers = false;
            Pages.Decommit(_frontier, size);
        }

        for (nuint page = used / Pages.Size; page < (used + size) / Pages.Size; page++)
            _cells[page] = cell;
        _frontier += size;
        return cell;
    }

    private struct Cell
    {
        public RingLinks Links;
        public BlockRecord Block;

        /// <summary>The cell's last page, which is never open. 2^<see cref="Order"/> pages precede it.</summary>
        public byte* GuardPage;
        public int Order;

        /// <summary>Whether its pages are closed by guard markers, and not by their protection.</summary>
        public bool IsMarked;

        /// <summary>
        /// What the cell counts for in the quarantine. It is capped, because a larger cell has no markers, and so is
        /// decommitted when it is freed.
        /// </summary>
        public readonly nuint QuarantineCharge => Math.Min((Pages.Size << Order) + Pages.Size, Pages.LargestPiece);

        public readonly PageRange OpenPages => PageRange.Around(Block.Start - (Block.Size == 0 ? 1 : 0), Block.End);

        public readonly byte* FillStart => Bytes.Max(OpenPages.Start, Block.Start - FillBefore);

        public readonly Finding Check() => Fill.CheckAround(Block, FillStart, OpenPages.End);
    }

    [InlineArray(32)]
    private struct FreeCells
    {
        private Ring<Cell> _first;
    }
}
