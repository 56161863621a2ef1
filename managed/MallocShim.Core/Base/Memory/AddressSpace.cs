using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Base.Memory;

/// <summary>The places where a heap can grow, in the order in which it tries them.</summary>
internal enum Source
{
    Break,
    Reservation,
    NewReservation,
}

/// <summary>
/// The bottom layer of a heap: the memory that it has taken from the system, the <see cref="PageRecord"/> of that, and
/// how it takes more and gives some back. The exact policies' blocks and the fast policy's runs are its two clients.
/// </summary>
/// <remarks><see cref="Lock"/> guards all of it, but for what the record says it does not.</remarks>
internal unsafe struct AddressSpace
{
    /// <summary>
    /// The least that <c>malloc</c> grows a heap by, as in glibc. Less would cost too many system calls.
    /// </summary>
    public const nuint Step = 128 * Bytes.KiB;

    public FutexLock Lock;
    public SourceRule Rule;
    public Reservation Range;
    public SideMemory SideMemory;
    public Footprint Footprint;
    public PageRecord Record;

    /// <summary>The part of the footprint that is not in blocks' own mappings.</summary>
    public Footprint InHeap;

    /// <summary>Whether it keeps the record. Nobody may purge a buffer that is not our own.</summary>
    public bool HasRecord;

    public readonly bool IsInBuffer => Rule == SourceRule.BufferOnly;

    private readonly bool MayUseBreak =>
        Rule is SourceRule.BreakOnly or SourceRule.BreakThenMappings
        || (Rule == SourceRule.BreakWhileAlone && Threads.IsAlone);

    /// <summary>Whether memory that ends here can grow: nobody has taken the bytes after it.</summary>
    public readonly bool IsAtFrontier(byte* end) =>
        end == Range.Frontier || (MayUseBreak && end == ProgramBreak.Frontier);

    /// <summary>Where a source's next bytes will start; null if it may not be used, or cannot have so many.</summary>
    public byte* FrontierOf(Source source, nuint needed) =>
        source == Source.Break ? (MayUseBreak ? ProgramBreak.Frontier : null)
        : Rule == SourceRule.BreakOnly ? null
        : source == Source.Reservation
            || (!IsInBuffer && Footprint.HasRoomFor(needed) && Range.Renew(needed, InHeap.Size, Footprint.Limit))
            ? Range.Frontier
        : null;

    /// <summary>Takes the bytes from a source's frontier up to the end wanted, or else up to the end needed.</summary>
    /// <returns>The end; or null, with nothing changed.</returns>
    public byte* Advance(byte* frontier, byte* wanted, byte* needed) =>
        wanted > needed && TryAdvance(frontier, wanted) ? wanted : TryAdvance(frontier, needed) ? needed : null;

    /// <summary>Counts memory that <see cref="Advance"/> gave, once the client has the tables for it.</summary>
    /// <param name="start">Its start.</param>
    /// <param name="end">Its end.</param>
    /// <param name="joins">Whether it follows memory of the same client.</param>
    /// <param name="isFree">As for <see cref="PageRecord.Add"/>.</param>
    /// <param name="padding">
    /// The bytes at its start that are never used. They depend on where the kernel put the heap, and so do not count.
    /// </param>
    public void Add(byte* start, byte* end, bool joins, bool isFree, nuint padding = 0)
    {
        if (Annotations.IsOn && !IsInBuffer)
            Annotations.AddSegment(start, end, joins);
        if (padding != 0)
            Record.Add(start, start += padding, isFree: false);
        if (HasRecord)
            Record.Add(start, end, isFree);
        Footprint.Count(0, Bytes.Between(start, end));
        InHeap.Count(0, Bytes.Between(start, end));
    }

    /// <summary>Undoes <see cref="Advance"/>, if it can.</summary>
    public void Undo(byte* start, byte* end) =>
        _ = !IsInBuffer && GiveBack(start, end, isMapped: end == Range.Frontier);

    /// <summary>Where free memory at the end of a segment should be cut off.</summary>
    /// <param name="start">The first byte that could go.</param>
    /// <param name="end">The segment's end.</param>
    /// <param name="pad">
    /// So many bytes stay. Without a pad, the dirty pages stay; and at least one step stays, and one goes.
    /// </param>
    /// <returns>A page boundary, which is not below the end if nothing should go.</returns>
    public readonly byte* CutFor(byte* start, byte* end, nuint? pad)
    {
        byte* noCut = Bytes.RoundUp(end, Pages.Size);
        if ((pad ?? Step) >= Bytes.Between(start, end))
            return noCut;
        if (pad.HasValue)
            return Bytes.RoundUp(start + (pad ?? 0), Pages.Size);
        nuint unit = Record.HugePages.AreInUse ? HugePages.Size : Pages.Size;
        byte* cut = Bytes.RoundUp(Record.EndOfDirty(start + Step, end), unit);
        return cut + Step <= end ? cut : noCut;
    }

    /// <summary>Gives back the free end of a segment. The break can go back only if nobody has moved it on.</summary>
    public bool TryRetreat(byte* start, byte* end, bool isMapped, nuint padding = 0)
    {
        if (!isMapped && !(MayUseBreak && end == ProgramBreak.Frontier))
            return false;

        // Once the pages are taken, no purge can reach whoever gets these addresses next.
        nint freshTaken = Record.Tally.FreshTaken;
        Record.Take(Bytes.RoundUp(start, Pages.Size), end);
        Record.Tally.FreshTaken = freshTaken;
        if (Bytes.RoundDown(start, Region.Size) != start)
            Record.HugePages.Withdraw(Record.RegionOf(start));
        if (!GiveBack(start, end, isMapped))
            return false;

        Annotations.Unpoison(start, Bytes.Between(start, end));
        Record.Remove(start, end);
        Footprint.Count(Bytes.Between(start + padding, end), 0);
        InHeap.Count(Bytes.Between(start + padding, end), 0);
        return true;
    }

    /// <summary>Gives back all the memory of a heap that does not use the break.</summary>
    public void Dispose()
    {
        for (Region* region = Record.Highest; region != null; region = region->Lower)
        {
            for (nuint page, end = 0; (page = region->Owned.Next(end, isSet: true)) < Region.PageCount;)
            {
                end = region->Owned.Next(page, isSet: false);
                if (!IsInBuffer)
                    Pages.Unmap(region->AddressOf(page), (end - page) << Pages.Shift);
            }
            region->Owned = default;
            HugePages.NoteShrunk(region);
        }
        if (!IsInBuffer)
            Range.Dispose();
        SideMemory.Dispose();
    }

    private bool TryAdvance(byte* start, byte* end)
    {
        if (!Footprint.HasRoomFor(Bytes.Between(start, end))
            || !(start == Range.Frontier ? Range.AdvanceTo(end) : ProgramBreak.Move(start, end)))
        {
            return false;
        }
        if (!HasRecord || Record.Cover(start, end, ref SideMemory))
            return true;
        Undo(start, end);
        return false;
    }

    private bool GiveBack(byte* start, byte* end, bool isMapped)
    {
        if (!isMapped)
            return end == ProgramBreak.Frontier && ProgramBreak.Move(end, start);
        if (end == Range.Frontier)
            return Range.RetreatTo(start);
        Pages.Unmap(start, Bytes.Between(start, end));
        return true;
    }
}
