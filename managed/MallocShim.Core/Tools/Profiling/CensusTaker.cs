using System.Numerics;
using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Heap;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Fast.Slabs;
using MallocShim.Core.Heaps.Allocation;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>
/// Decides when a <see cref="Census"/> is due, and takes it by walking the heap under all the allocator's locks. The
/// heap does not know the requested sizes, so the samples estimate how much of the live blocks is rounding. The caller
/// holds the profiler's lock.
/// </summary>
internal unsafe struct CensusTaker
{
    private const long Period = 1000;
    private const long SmallestChange = 4 << 20;

    // Residency is read for at most this many bytes, and extrapolated for a larger heap. The census at exit can afford
    // more.
    private const nuint MostVisited = 16 * Bytes.MiB, MostVisitedAtExit = 128 * Bytes.MiB;

    // These two keep a pause to a few milliseconds, however many samples are live. Each sample that is visited costs
    // some cache misses, and each call stack that is charged costs a write. The census at exit has neither bound.
    private const nuint MostSamplesVisited = 8192;
    private const long MostCharged = 1024;

    // A token bucket limits censuses to 1% of the time. Its burst is enough for a heap that fills and then empties.
    private const long Burst = 20_000_000, NanosecondsPerMillisecond = 1_000_000 / 100;

    private Census* _census;
    private ResidentPages _pages;
    private TokenBucket _timeBudget;
    private long _startedAt;
    private long _liveBytes;

    // For each class, the weighted sums of its samples' requested sizes and of their real sizes.
    private PerClass<(double Asked, double Taken)> _sampled;

    /// <summary>
    /// A census is due once a period, and whenever the live bytes have changed by a 16th of the heap; but only if the
    /// time budget allows.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public readonly bool IsDue(Summary* summary, Census* last) =>
        (summary->Milliseconds >= last->Milliseconds + Period || last->Number == 0
            || double.Abs(summary->LiveBytes - _liveBytes) > Math.Max(SmallestChange, (long)last->Heap.Total / 16))
        && _timeBudget.HasTokens(Burst, summary->Milliseconds, NanosecondsPerMillisecond);

    /// <summary>Takes a census. Write it to the file, and then call <see cref="ChargeTime"/>.</summary>
    [MethodImpl(NoInlining)]
    public void Take(ref Allocator allocator, ref ProfileFile file, ref LiveSamples samples)
    {
        _startedAt = Clock.ThreadNanoseconds;
        long number = file.Census->Number + 1;
        Bytes.Clear(_census = file.Census, (nuint)sizeof(Census));
        Bytes.Clear(Unsafe.AsPointer(ref _sampled), (nuint)Unsafe.SizeOf<PerClass<(double, double)>>());
        _census->HeadSize = Bytes.Between(_census, _census->Of(default));
        (_census->EntryCount, _census->WordsPerEntry) = (Census.Entries, (nuint)sizeof(ClassCensus) / sizeof(long));
        (_census->Number, _census->Milliseconds) = (number, file.Summary->Milliseconds);
        _liveBytes = file.Summary->LiveBytes;

        bool isAtExit = file.Summary->State == ProfileState.Exited;
        _pages.Open(isAtExit ? MostVisitedAtExit : MostVisited, Threads.HasForked);
        using (new AllLocks(ref allocator, caller: null))
        {
            _pages.Expect(allocator.Space.InHeap.Size);
            CountSegments(ref allocator.Exact.Blocks);
            CountRuns(allocator.Caches.Slabs);
            CountSamples(ref allocator, ref file, samples.ByAddress, isAtExit);
            SetRoundingApart();
            CountMappedBlocks(ref allocator.Mapped);
            _census->Tables = TablesOf(ref allocator) + file.TableBytes + samples.TableBytes;
            ProcFiles.ReadResident(out _census->ResidentBytes, out _census->FileBackedBytes);
        }

        _pages.Close();
        if (isAtExit)
            _census->PeakResidentBytes = ProcFiles.ReadPeakResident();
        for (nuint index = 0; index < Census.Entries; index++)
            _census->Heap.Add(_census->Of(new SizeClass(index))->Split);
    }

    /// <summary>Takes the processor time that has passed since the census began out of the budget.</summary>
    public void ChargeTime(Summary* summary) =>
        _timeBudget.Spend(Clock.ThreadNanoseconds - _startedAt, summary->Milliseconds, NanosecondsPerMillisecond);

    /// <summary>The entry for all the memory outside size classes.</summary>
    private readonly Split* Rest => &_census->Of(SizeClass.Large)->Split;

    private static nuint TablesOf(ref Allocator allocator)
    {
        ref CacheRegistry caches = ref allocator.Caches;
        nuint bytes = allocator.Space.SideMemory.Size + caches.SideTableBytes;
        for (Shard* shard = caches.FirstShard; shard != null; shard = caches.Slabs->After(shard))
            bytes += shard->Tables.Size;
        return bytes;
    }

    /// <summary>
    /// Visits one part of the samples' hash table, which is an even sample of them, and the next part in the next
    /// census.
    /// </summary>
    private void CountSamples(ref Allocator allocator, ref ProfileFile file, in AddressMap samples, bool isAtExit)
    {
        nuint parts = isAtExit ? 1 : BitOperations.RoundUpToPowerOf2((samples.Count / MostSamplesVisited) + 1);
        nuint length = (nuint)(samples.End - samples.First) / parts;
        AddressMap.Entry* first = samples.First + ((nuint)_census->Number % parts * length);
        double leastCharge = isAtExit || samples.Count <= MostCharged ? 0 : (double)PinnedBytes() / MostCharged;
        for (AddressMap.Entry* entry = first; entry < first + length; entry++)
        {
            if (entry->Address == null)
                continue;

            var sample = (Sample*)entry->Value;
            Block block = Block.OfPayload(entry->Address);
            bool isSlot = allocator.IsSlot(entry->Address, out Granule* granule, out _);
            if (!isSlot && !allocator.Exact.Blocks.IsLive(block))
                continue;

            // A guest counts in the class of its host.
            Granule* place = isSlot ? allocator.Caches.Slabs->Heap.Map.At(entry->Address) : null;
            ref (double Asked, double Taken) sampled = ref _sampled.At(isSlot ? place->Class : SizeClass.Large);
            sampled.Asked += sample->Weight * (long)sample->Size;
            sampled.Taken += sample->Weight * (long)(isSlot ? granule->SlotSize : block.Size);

            double charge = !isSlot ? Pinning.ChargeOf(block)
                : granule->Class.IsLarge ? 0
                : Pinning.ChargeOf(Slab.Of(place), entry->Address, entry->Address + granule->SlotSize);
            if (charge > 0 && file.HasAllStacks)
                ChargeSite(sample, charge, sample->Weight * (long)parts, leastCharge, ref file);
        }
    }

    /// <summary>
    /// A sample that stands for less than the least charge gets that charge by a fair chance, or none. So the sums are
    /// unbiased, and only small charges become less sure.
    /// </summary>
    private readonly void ChargeSite(Sample* sample, double charge, double weight, double least, ref ProfileFile file)
    {
        if (charge * weight < least)
        {
            var draw = (uint)(Hash.Mix(Hash.Mix(0, (ulong)sample), (ulong)_census->Number) >> 32);
            if (least * draw >= charge * weight * uint.MaxValue)
                return;
            weight = least / charge;
        }

        sample->Site->Pinned.Add(charge, weight, _census->Number);
        file.Records.NoteChanged(&sample->Site->Header);
    }

    private readonly long PinnedBytes()
    {
        nuint bytes = 0;
        for (nuint index = 0; index < Census.Entries; index++)
            bytes += _census->Of(new SizeClass(index))->Split.Pinned;
        return (long)bytes;
    }

    private void CountSegments(ref BlockHeap heap)
    {
        for (Segment* segment = heap.Segments.First; segment < heap.Segments.End; segment++)
        {
            // Adjacent live blocks are counted as one range.
            byte* liveFrom = segment->Start;
            for (Block block = segment->First; !block.IsEndMarker; block = block.Next)
            {
                if (!block.IsFree)
                    continue;
                Rest->Live += _pages.In(liveFrom, block.Address);
                liveFrom = block.Next.Address;
                CountFree(ref heap, block);
            }
            Rest->Live += _pages.In(liveFrom, segment->End);
        }
    }

    private void CountFree(ref BlockHeap heap, Block block)
    {
        var whole = PageRange.Inside(block.Address, block.Next.Address);
        if (whole.IsEmpty)
        {
            Rest->Pinned += _pages.In(block.Address, block.Next.Address);
            return;
        }

        Rest->Pinned += _pages.In(block.Address, whole.Start);
        Rest->Kept += KeptIn(heap.Space, whole);
        Rest->Pinned += _pages.In(whole.End, block.Next.Address);
    }

    /// <summary>If the page map cannot be read, the record's longest fresh stretch counts as absent.</summary>
    private nuint KeptIn(AddressSpace* space, PageRange free)
    {
        PageRange fresh = PageRecord.LongestFresh(space->Record.RegionOf(free.Start), free);
        return fresh.IsEmpty
            ? _pages.In(free.Start, free.End)
            : _pages.In(free.Start, fresh.Start) + _pages.In(fresh.Start, fresh.End, isLikely: false)
                + _pages.In(fresh.End, free.End);
    }

    private void CountRuns(ShardSet* slabs)
    {
        for (Run* run = slabs != null ? slabs->Heap.After(null) : null; run != null; run = slabs->Heap.After(run))
        {
            if (run->IsFree)
                Rest->Kept += KeptIn(slabs->Heap.Space, new PageRange(run->Start, run->End));
            else if (run->IsSlab)
                CountSlab(Slab.Of(run->Granule), run->End);
            else
                Rest->Live += _pages.In(run->Start, run->End);
        }
    }

    private void CountSlab(Slab* slab, byte* runEnd)
    {
        ClassCensus* entry = _census->Of(slab->Class);
        entry->SlotSize = slab->SlotSize;
        entry->Slabs++;
        entry->Slots += (nuint)slab->Capacity;

        byte* slotsEnd = slab->End;
        for (byte* part = slab->Start; _pages.Next(ref part, slotsEnd, isLikely: true, out byte* end); part = end)
        {
            nuint live = Pinning.LiveBytesIn(slab, part, end);
            entry->Split.Live += live * _pages.Stride;
            *(live != 0 ? &entry->Split.Pinned
                : &entry->Split.Kept) += (Bytes.Between(part, end) - live) * _pages.Stride;
        }
        entry->Split.Rounding += _pages.In(slotsEnd, runEnd);
    }

    /// <summary>
    /// Moves each class's estimated rounding out of its live bytes. A class with no sample is small, so all its bytes
    /// stay live.
    /// </summary>
    private void SetRoundingApart()
    {
        for (nuint index = 0; index < Census.Entries; index++)
        {
            Split* split = &_census->Of(new SizeClass(index))->Split;
            (double asked, double taken) = _sampled.At(new SizeClass(index));
            var rounding =
                (nuint)(asked < taken ? double.ConvertToIntegerNative<long>((long)split->Live * (1 - (asked / taken)))
                    : 0);
            (split->Live, split->Rounding) = (split->Live - rounding, split->Rounding + rounding);
        }
    }

    private void CountMappedBlocks(ref MappedBlocks mapped)
    {
        _pages.Expect(mapped.Total.Size);
        for (AddressMap.Entry* block = mapped.Lengths.First; block < mapped.Lengths.End; block++)
            Rest->Live += block->Address != null ? _pages.In(block->Address, block->Address + block->Value) : 0;
    }
}
