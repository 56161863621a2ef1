using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Fast.Runs;

/// <summary>
/// The fast policy's memory, as runs of granules. It holds the common pool of free runs, and grows and shrinks at the
/// ends of its <i>extents</i>, the unbroken ranges that it has from the address space. It never touches that memory.
/// </summary>
/// <remarks>
/// Lock order: a shard's lock, the address space's, and then <see cref="Lock"/>. That one guards only the pool, and is
/// never held across a system call.
/// </remarks>
internal unsafe struct PageHeap
{
    public GranuleMap Map;
    public AddressSpace* Space;
    public FutexLock Lock;
    public RunPool Pool;

    /// <summary>Whether it grows by just what is missing.</summary>
    public bool GrowsExactly;

    /// <summary>Whether several shards use it, so that each keeps some free runs for itself.</summary>
    public bool IsShared;

    private SideList<Extent> _extents;

    /// <summary>The extents, in address order.</summary>
    public readonly Extent* First => _extents.Items;

    public readonly Extent* End => _extents.End;

    /// <summary>The bytes of the extents.</summary>
    public nuint Size { get; private set; }

    /// <summary>The free bytes at the end of the last extent. The caller holds the address space's lock.</summary>
    public nuint FreeAtEnd
    {
        get
        {
            using var held = Lock.Enter();
            return First != End && TailOf(End - 1) is var tail && tail != null ? tail->Size : 0;
        }
    }

    /// <summary>Readies a zeroed one.</summary>
    public void Open(AddressSpace* space, bool growsExactly)
    {
        Space = space;
        GrowsExactly = growsExactly;
        Map.Open();
        Pool.Open((GranuleMap*)Unsafe.AsPointer(ref Map), byte.MaxValue);
    }

    /// <summary>
    /// Grows until an extent ends in a free run of so many granules. Another thread may take that first.
    /// </summary>
    [MethodImpl(NoInlining)]
    public bool TryGrow(int granules)
    {
        using var held = Space->Lock.Enter();
        nuint size = (nuint)granules * Run.GranuleSize;
        if (!_extents.MakeRoom(ref Space->SideMemory))
            return false;
        for (Source source = Source.Break; source <= Source.NewReservation; source++)
        {
            byte* frontier = Space->FrontierOf(source, size + Run.GranuleSize);
            if (frontier != null && TryGrowAt(frontier, size))
                return true;
        }
        return false;
    }

    /// <summary>Whether the heap can grow at this address, or at the end of a free run that starts there.</summary>
    public bool CanGrowAfter(byte* address)
    {
        using var held = Space->Lock.Enter();
        using (Lock.Enter())
            address = Pool.StartingAt(address) is var free && free != null ? free->End : address;
        return address == ExtentOf(address - 1)->End && Space->IsAtFrontier(address);
    }

    /// <summary>
    /// Gives back the free end of each extent that can shrink. The caller holds the address space's lock.
    /// </summary>
    /// <param name="pad">As for <see cref="AddressSpace.CutFor"/>.</param>
    /// <returns>Whether any shrank.</returns>
    public bool Shrink(nuint? pad)
    {
        nuint oldSize = Size;
        for (nuint index = _extents.Count; index != 0; index--)
        {
            Extent* extent = First + index - 1;
            Run* tail = CutTail(extent, pad);
            if (tail == null)
                continue;

            // An extent that is wholly free takes its padding along.
            byte* end = tail->Start == extent->FirstGranule ? extent->Start : tail->Start;
            if (Space->TryRetreat(end, extent->End, extent->IsMapped, padding: Bytes.Between(end, tail->Start)))
            {
                Size -= Bytes.Between(tail->Start, extent->End);
                extent->End = end;
            }
            else
            {
                using var held = Lock.Enter();
                Pool.Add(tail);
            }
            if (extent->End == extent->Start)
                _extents.Remove(extent);
        }
        return Size != oldSize;
    }

    /// <summary>The run that an address lies in, or null. It walks the heap, whose locks the caller holds.</summary>
    public Run* RunAround(void* address)
    {
        Run* run = After(null);
        while (run != null && Bytes.Between(run->Start, address) >= run->Size)
            run = After(run);
        return run;
    }

    /// <summary>The next run by address, or null; for null, the first. The caller holds all the locks.</summary>
    public Run* After(Run* run)
    {
        nuint index = run != null ? _extents.CountUpTo(run->End - 1) : 0;
        return run != null && run->End < First[index - 1].End ? Map.RunAt(run->End)
            : index < _extents.Count ? Map.RunAt(First[index].FirstGranule)
            : null;
    }

    private readonly Extent* ExtentOf(byte* address) =>
        _extents.CountUpTo(address) is > 0 and var count && address < First[count - 1].End ? First + count - 1 : null;

    /// <summary>The free run at an extent's end, or null. If two extents touch, a run may lie in both.</summary>
    private readonly Run* TailOf(Extent* extent) =>
        Pool.EndingAt(extent->End) is var tail && tail != null && tail->End == extent->End ? tail : null;

    private Run* CutTail(Extent* extent, nuint? pad)
    {
        if (!extent->IsMapped && !Space->IsAtFrontier(extent->End))
            return null;
        using var held = Lock.Enter();
        Run* tail = TailOf(extent);
        if (tail == null)
            return null;
        byte* cut = Space->CutFor(Bytes.Max(tail->Start, extent->FirstGranule), extent->End, pad);
        cut = Bytes.RoundUp(cut, Run.GranuleSize);
        return cut < extent->End ? Pool.CutAt(tail, cut, Run.GranulesFor(Bytes.Between(cut, extent->End))) : null;
    }

    private bool TryGrowAt(byte* frontier, nuint size)
    {
        Extent* extent = ExtentOf(frontier - 1);
        nuint unit = Math.Max(Run.GranuleSize, Pages.Size);
        byte* start = Bytes.RoundUp(frontier, unit), from = start;
        using (Lock.Enter())
            from = extent != null && TailOf(extent) is var tail && tail != null ? tail->Start : from;

        // A region can become a huge page only if it is all ours before its first use.
        byte* needed = Bytes.RoundUp(Bytes.Max(from + size, start + 1), unit);
        byte* wanted = GrowsExactly ? needed
            : Space->Record.HugePages.AreAllowed && Size + size >= HugePages.SmallestHeap
                ? Bytes.RoundUp(needed, HugePages.Size)
            : Bytes.Max(needed, start + AddressSpace.Step);
        bool isMapped = frontier == Space->Range.Frontier;
        byte* end = Space->Advance(frontier, wanted, needed);
        if (end == null)
            return false;
        if (!Map.Cover(start, end, Space))
        {
            Space->Undo(frontier, end);
            return false;
        }

        Space->Add(frontier, end, joins: extent != null, isFree: true, padding: Bytes.Between(frontier, start));
        if (extent == null)
            *(extent = _extents.Insert(_extents.CountUpTo(frontier))) = new(frontier, start, isMapped);
        extent->End = end;
        Size += Bytes.Between(start, end);
        using var held = Lock.Enter();
        Pool.Add(Map.NewRun(start, Run.GranulesFor(Bytes.Between(start, end))));
        return true;
    }

    public struct Extent(byte* start, byte* firstGranule, bool isMapped)
    {
        public byte* Start = start;
        public byte* FirstGranule = firstGranule;
        public byte* End;

        /// <summary>Whether its pages are a mapping of the heap's own, and not the break's.</summary>
        public bool IsMapped = isMapped;
    }
}
