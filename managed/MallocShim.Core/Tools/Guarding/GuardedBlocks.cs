using System.Diagnostics.CodeAnalysis;
using System.Numerics;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Tools.Profiling;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>
/// Blocks with a <see cref="Cell"/> to themselves, so that a bad access faults. A freed block's cell waits in a
/// quarantine before it is reused. The caller holds the guard's lock, except where a method says otherwise.
/// </summary>
internal unsafe struct GuardedBlocks
{
    /// <summary>The most bytes of cells in the quarantine. They hold no memory.</summary>
    public nuint QuarantineLimit;

    private Cells _cells;
    private Ring<Cell> _quarantine;
    private nuint _quarantinedBytes;
    private FreeCells _free;

    /// <summary>The live blocks whose cells are not marked. Each is one mapping.</summary>
    public nuint Mappings { get; private set; }

    /// <summary>The bytes of the live blocks' open pages.</summary>
    public nuint OpenBytes { get; private set; }

    /// <summary>The same, less the blocks' own.</summary>
    public nuint WastedBytes { get; private set; }

    /// <summary>A page for each live block that is charged to the <see cref="Reserve"/>.</summary>
    public nuint LentByReserve { get; private set; }

    /// <inheritdoc cref="Cells.Open"/>
    public void Open(void* recentMapping) => _cells.Open(recentMapping);

    /// <summary>
    /// Whether an address is in a cell, and not in someone else's mapping that covers the cell. Needs no lock.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public bool Holds(void* address) => _cells.MayHold(address) && IsInCell((byte*)address);

    /// <summary>Gives zeroed memory, or null.</summary>
    /// <param name="size">The block's size.</param>
    /// <param name="alignment">Its alignment.</param>
    /// <param name="grant">How it is to be guarded.</param>
    /// <param name="caller">The stack to record.</param>
    /// <param name="stacks">The depot for that.</param>
    public void* Allocate(nuint size, nuint alignment, Grant grant, CallStack* caller, ref StackDepot stacks)
    {
        nuint room = Math.Max(Bytes.RoundUp(size, alignment), 1) + (alignment > Pages.Size ? alignment : 0);
        nuint largest = _cells.AreaSize / 8;
        Cell* cell = size < largest && alignment < largest ? Take(Pages.RoundUp(room) / Pages.Size) : null;
        if (cell == null)
            return null;

        stacks.Release(cell->Block);
        cell->Block = new BlockRecord
        {
            Start = Bytes.RoundDown(cell->GuardPage - size, alignment),
            Size = size,
            Origin = new Origin(Family.Malloc, alignment),
        };
        cell->IsFromReserve = grant.IsFromReserve;

        // Markers need page tables for the whole cell, so a large one gets none.
        if ((grant.NeedsMarkers && cell->Size <= Pages.LargestPiece && !cell->TryMark()) || !cell->TryOpen())
        {
            cell->Block = default;
            Quarantine(cell);
            return null;
        }

        cell->Block.AllocatedBy = stacks.NumberOf(caller);
        Count(cell, 1, ref stacks);
        return cell->Block.Start;
    }

    /// <summary>
    /// The block of the cell that contains an address. A thread may ask about a live block of its own without the lock.
    /// </summary>
    public BlockRecord At(void* address) => _cells.At(address) is var cell && cell != null ? cell->Block : default;

    /// <summary>
    /// The block that an access to a closed page was most likely meant for: that of the address's cell, or that of the
    /// next page's if it is nearer. Without the lock, the record may be torn if the cell is just being reused.
    /// </summary>
    public BlockRecord Nearest(byte* address)
    {
        if (!_cells.MayHold(address) || (_cells.At(address) is var cell && cell != null && cell->IsOpenAt(address)))
            return default;
        BlockRecord own = At(address), next = At(Bytes.RoundDown(address, Pages.Size) + Pages.Size);
        return next.Exists && (!own.Exists || next.Start - address < address - own.End) ? next : own;
    }

    /// <inheritdoc cref="FilledBlocks.SetFamily"/>
    public void SetFamily(void* block, nuint size, Family family)
    {
        Cell* cell = _cells.At(block);
        cell->Block.Origin = cell->Block.OriginBy(family, size);
    }

    /// <summary>Lists the live blocks, and the pages that are the guard's own.</summary>
    public void List(HeapListing* listing)
    {
        listing->AddOwn(_cells.RecordPages);
        for (Cell* cell = _cells.First; cell < _cells.End; cell++)
        {
            if (!cell->Block.IsLive)
                continue;
            listing->AddOwn(cell->OpenPages);
            listing->Add(cell->Block);
        }
    }

    /// <summary>Frees a live block, unless its red zones are damaged.</summary>
    public Finding Free(void* block, CallStack* caller, ref StackDepot stacks)
    {
        Cell* cell = _cells.At(block);
        if ((cell->Block.MayBeProtected ? CheckIfReadable(cell) : cell->Check()) is { Exists: true } finding)
            return finding;

        Count(cell, -1, ref stacks);
        cell->Block.FreedBy = stacks.NumberOf(caller);
        cell->Close();
        Quarantine(cell);
        return default;
    }

    /// <summary>Finds the first live block whose red zones are damaged.</summary>
    public Finding CheckAll()
    {
        for (Cell* cell = _cells.First; cell < _cells.End; cell++)
        {
            if (cell->Block.IsLive && CheckIfReadable(cell) is { Exists: true } found)
                return found;
        }
        return default;
    }

    private static Finding CheckIfReadable(Cell* cell) =>
        Fill.IsReadable(cell->OpenPages.Start, cell->OpenPages.End) ? cell->Check() : default;

    // So that one large block does not empty the quarantine.
    private static nuint ChargeFor(Cell* cell) => Math.Min(cell->Size, Pages.LargestPiece);

    [MethodImpl(NoInlining)]
    private bool IsInCell(byte* address) =>
        _cells.At(address) is var cell && cell != null
        && (cell->IsOpenAt(address) || !Kernel.IsReadable((int*)Bytes.RoundDown(address, sizeof(int))));

    [UnscopedRef]
    private ref Ring<Cell> FreeCellsOf(int order) => ref Unsafe.Add(ref _free[0], order);

    private void Count(Cell* cell, nint sign, ref StackDepot stacks)
    {
        stacks.UseOf(cell->Block.AllocatedBy)->Live += (uint)sign;
        LentByReserve += cell->IsFromReserve ? (nuint)sign * Pages.Size : 0;
        Mappings += cell->IsMarked ? 0 : (nuint)sign;
        OpenBytes += (nuint)sign * cell->OpenPages.Size;
        WastedBytes += (nuint)sign * (cell->OpenPages.Size - cell->Block.Size);
    }

    /// <summary>
    /// Takes a free cell, or cuts a new one. Cells leave the quarantine early only if no more can be cut.
    /// </summary>
    private Cell* Take(nuint pages)
    {
        int order = BitOperations.Log2(BitOperations.RoundUpToPowerOf2(pages));
        ref Ring<Cell> free = ref FreeCellsOf(order);
        if (free.First == null && _cells.Add(order) is var fresh && fresh != null)
            return fresh;
        while (free.First == null && _quarantine.First != null)
            ReleaseOldest();

        Cell* cell = free.First;
        if (cell != null)
            free.Remove(cell);
        return cell;
    }

    private void Quarantine(Cell* cell)
    {
        _quarantine.Append(cell);
        for (_quarantinedBytes += ChargeFor(cell); _quarantinedBytes > QuarantineLimit;)
            ReleaseOldest();
    }

    private void ReleaseOldest()
    {
        Cell* oldest = _quarantine.First;
        _quarantine.Remove(oldest);
        _quarantinedBytes -= ChargeFor(oldest);
        FreeCellsOf(oldest->Order).Append(oldest);
    }

    [InlineArray(32)]
    private struct FreeCells
    {
        private Ring<Cell> _first;
    }
}
