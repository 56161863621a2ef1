using System.Diagnostics.CodeAnalysis;
using System.Numerics;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Guarding;

/// <summary>
/// Blocks with pages to themselves, so that the processor stops a bad access. Each has a <i>cell</i> of addresses:
/// <code>
///   | closed pages | open pages:  unused | fill | the block | fill, up to its alignment | a closed page |
/// </code>
/// A freed block's pages are closed too, and its cell waits in a queue before it is used again.
/// </summary>
internal unsafe struct GuardedBlocks
{
    private const ulong LargestArea = 32UL << 30;
    private const nuint SmallestArea = 4 * Bytes.MiB;
    private const nuint FillBefore = 64;

    private byte* _start;
    private byte* _frontier;
    private nuint _size;

    // For each page before the frontier, its cell.
    private Cell** _cells;
    private SideMemory _memory;
    private Ring<Cell> _waiting;
    private nuint _waitingBytes;
    private nuint _mostWaiting;
    private FreeCells _free;

    /// <summary>
    /// Whether the kernel can close pages inside a mapping. If not, each live block takes two mappings.
    /// </summary>
    public bool HasMarkers { get; private set; }

    public nuint LiveCount { get; private set; }

    /// <summary>What the live blocks' pages have beyond the blocks.</summary>
    public nuint WastedBytes { get; private set; }

    /// <summary>Sets the addresses aside. Without them, every allocation fails.</summary>
    /// <param name="mostWaiting">
    /// The bytes of the cells that may wait. They hold no memory, but count as committed.
    /// </param>
    public void Open(nuint mostWaiting)
    {
        _mostWaiting = mostWaiting;
        var size = (nuint)Math.Min(LargestArea, Bytes.RoundUp(Pages.AddressSpaceLimit / 16, SmallestArea));
        while (size >= SmallestArea && (_start = Pages.Reserve(size + TableSize(size))) == null)
            size /= 4;
        if (_start == null)
            return;

        // The first page stays closed, like the one before each later cell.
        (_size, HasMarkers) = (size, Pages.CanMarkClosed());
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
            Start = Bytes.RoundDown(cell->Guard - size, alignment),
            Size = size,
            AllocatedBy = stack,
        };
        PageRange pages = cell->OpenPages;
        if (!(cell->IsMarked ? Pages.Unmark(pages.Start, pages.Size) : Pages.Commit(pages.Start, pages.Size)))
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

    /// <summary>The block of an address's cell. The holder of a live block needs no lock to ask for it.</summary>
    public readonly BlockRecord At(void* address) =>
        CellAt(address) is var cell && cell != null ? cell->Block : default;

    /// <summary>
    /// The block that a faulty address is most likely meant for: that of its cell, or else of the next one.
    /// </summary>
    public readonly BlockRecord Nearest(byte* address)
    {
        BlockRecord own = At(address), next = At(Bytes.RoundDown(address, Pages.Size) + Pages.Size);
        return next.Exists && (!own.Exists || next.Start - address < address - own.End) ? next : own;
    }

    /// <summary>Checks the fill around a live block, and if that is whole, frees it.</summary>
    public Finding Free(void* block, uint stack)
    {
        Cell* cell = CellAt(block);
        if (cell->Check() is { Exists: true } finding)
            return finding;

        PageRange pages = cell->OpenPages;
        (LiveCount, WastedBytes) = (LiveCount - 1, WastedBytes - (pages.Size - cell->Block.Size));
        cell->Block.FreedBy = stack;

        // A cell whose pages cannot be closed, as locked ones cannot be marked, is not used again.
        if (cell->IsMarked ? Pages.MarkClosed(pages.Start, pages.Size) : Pages.Decommit(pages.Start, pages.Size))
        {
            _waiting.Append(cell);
            for (_waitingBytes += cell->WaitingBytes; _waitingBytes > _mostWaiting;)
                ReleaseOldest();
        }
        else if (cell->IsMarked)
        {
            HasMarkers = false;
            Pages.Decommit(pages.Start, pages.Size);
        }
        return default;
    }

    /// <summary>The first live block whose fill has changed.</summary>
    public readonly Finding CheckAll()
    {
        for (byte* page = _start + Pages.Size; page < _frontier; page = CellAt(page)->Guard + Pages.Size)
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

    /// <summary>Waiting cells are taken early only when the area has run out.</summary>
    private Cell* Take(nuint pages)
    {
        int order = BitOperations.Log2(BitOperations.RoundUpToPowerOf2(pages));
        ref Ring<Cell> free = ref FreeCellsOf(order);
        if (free.First == null && Carve(order) is var fresh && fresh != null)
            return fresh;
        while (free.First == null && _waiting.First != null)
            ReleaseOldest();

        Cell* cell = free.First;
        if (cell != null)
            free.Remove(cell);
        return cell;
    }

    private void ReleaseOldest()
    {
        Cell* oldest = _waiting.First;
        _waiting.Remove(oldest);
        _waitingBytes -= oldest->WaitingBytes;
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

        // Markers need page tables for all of a cell. A large cell is rare enough to have mappings instead.
        cell->Guard = _frontier + size - Pages.Size;
        cell->Order = order;
        cell->IsMarked = HasMarkers && size <= Pages.LargestPiece && Pages.Commit(_frontier, size);
        if (cell->IsMarked && !Pages.MarkClosed(_frontier, size))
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

        /// <summary>The last page, which is never open. Two to the power of the order come before it.</summary>
        public byte* Guard;
        public int Order;

        /// <summary>Whether its pages are closed by the kernel's markers, and not by their protection.</summary>
        public bool IsMarked;

        /// <summary>A larger cell is never marked, and so is not committed while it waits.</summary>
        public readonly nuint WaitingBytes => Math.Min((Pages.Size << Order) + Pages.Size, Pages.LargestPiece);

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
