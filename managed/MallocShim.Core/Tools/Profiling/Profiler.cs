using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Heaps.Allocation;
using MallocShim.Core.Heaps.Inspection;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>
/// Samples requests in proportion to their bytes, and keeps each call stack's figures current in the profile. Only a
/// sampled call takes the profiler's lock. A census takes the allocator's locks under it.
/// </summary>
/// <remarks>
/// A block is added after it was allocated and removed before it is freed, so its address is never here twice.
/// </remarks>
internal unsafe struct Profiler
{
    public const nuint UsualRate = 512 * Bytes.KiB;

    // A token bucket, counted in sampled bytes, limits the writes to the file. While it has tokens, each sample is
    // written at once; otherwise changes wait for a later write. At the usual rate, writing takes at most 2% of the
    // time.
    private const long WriteBurst = 1 << 30, WrittenPerMillisecond = 2 << 20;

    private Allocator* _allocator;
    private nuint _rate;
    private long _start;
    private ProfileFile _file;
    private TokenBucket _writeBudget;
    private nuint _highestHeapLive;
    private uint _samplesInBursts;
    private Sites _sites;
    private Folding _folding;
    private LiveSamples _live;
    private CensusTaker _censusTaker;

    /// <summary>Whether some blocks lie where the heap's own counts do not see them, as in an arena.</summary>
    public bool HasUncountedBlocks;

    /// <summary>Placed last, away from the cache line of the fields that every call reads.</summary>
    public FutexLock Lock;

    public readonly bool IsOn => _file.IsOn;

    private readonly bool MayWrite =>
        _writeBudget.HasTokens(WriteBurst, _file.Summary->Milliseconds, WrittenPerMillisecond);

    /// <summary>The mean bytes between samples. A request of at least this size is always sampled.</summary>
    public readonly nuint Rate => _rate;

    public void Open(Allocator* allocator, OutputPath* path, nuint rate)
    {
        _allocator = allocator;
        _rate = rate;
        _start = Clock.Now;
        _file.Open(path, rate);
        if (IsOn)
            ProcFile.KeepAll();
    }

    /// <summary>Adds the main program's record. Call it after <see cref="LoadedObject.Prepare"/>.</summary>
    public void NoteProgram()
    {
        using var held = Lock.Enter();
        _sites.AddProgram(ref _file);
        _file.Flush();
    }

    /// <summary>Call it in a forked child, while that has one thread.</summary>
    public void Restart()
    {
        _file.Restart(Clock.Now - _start);
        ProcFile.KeepAll();
        _folding.Postpone(_file.Records.Size);
    }

    /// <summary>
    /// Counts a block that was just allocated, and samples it if it is drawn or is at least as large as the rate.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public void Allocated(void* block, nuint size, Sampler* sampler, ThreadCache* cache)
    {
        nuint counted = Math.Max(size, 1);
        if (counted >= _rate)
            AddSample(block, size, 1, sampler, cache);
        else if (sampler->Count(counted, _rate) is > 0 and var drawn)
            AddSample(block, size, (double)(long)(drawn * _rate) / (long)counted, sampler, cache);
    }

    /// <summary>Takes a block out of the profile, before it is freed or resized.</summary>
    /// <returns>The block's sample; or the default, if it has none.</returns>
    [MethodImpl(AggressiveInlining)]
    public Sample Remove(void* block) => IsMarked(block) ? RemoveSample(block) : default;

    /// <summary>
    /// Whether a <c>realloc</c> can return a sampled slot at once, without updating the profile: the new size fills at
    /// least half the slot, and is within about a 16th of the recorded one.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public bool CanSkipRealloc(void* block, nuint size) =>
        _rate > 1 && _allocator->IsSlot(block, out Granule* granule, out SlotState* state)
        && *state == SlotState.Sampled && FillsHalf(size, granule->SlotSize) && _live.HasSimilarSize(block, size);

    /// <summary>Call it after a <c>realloc</c>, with the sample that <see cref="Remove"/> returned before it.</summary>
    /// <remarks>
    /// Unless the rate is 1, a block that stays in place and at least half full stays sampled or unsampled, as it was.
    /// That is as unbiased as a new draw, and saves an unwind for each step of a buffer that grows slowly.
    /// </remarks>
    public void Resized(
        void* block, Sample before, void* result, nuint size, nuint usableSize, Sampler* sampler, ThreadCache* cache)
    {
        if (result != null && !(result == block && _rate > 1 && FillsHalf(size, usableSize)))
        {
            Allocated(result, size, sampler, cache);
        }
        else if (before.Site != null)
        {
            before.Size = result != null ? size : before.Size;
            Restore(block, before, isNew: result != null, sampler, cache);
        }
    }

    /// <summary>
    /// Takes the last census. Later calls are still recorded, since other libraries free in their destructors.
    /// </summary>
    public void NoteExit()
    {
        using var held = Lock.Enter();
        if (!IsOn)
            return;
        _file.Summary->State = ProfileState.Exited;
        ReadClock();
        PublishWithCensus();
    }

    private static bool FillsHalf(nuint size, nuint usableSize) => usableSize - size <= usableSize / 2;

    [MethodImpl(AggressiveInlining)]
    private bool IsMarked(void* block) =>
        _allocator->IsSlot(block, out _, out SlotState* state) ? *state == SlotState.Sampled : _live.MayHold(block);

    [MethodImpl(NoInlining)]
    private void AddSample(
        void* block, nuint size, double weight, Sampler* sampler, ThreadCache* cache, bool isNew = true)
    {
        CallStack stack;
        (&stack)->Capture(ref sampler->Stack);
        using var held = Lock.Enter();
        if (!IsOn)
            return;
        SiteRecord* site = _sites.Of(&stack, ref _file);
        var sample =
            new Sample { Site = site, StackKey = stack.Key, Size = size, Weight = weight, Birth = ReadClock() };
        Add(block, sample, isNew, cache);
        if (_folding.IsDue(_file.Records.Size))
            _folding.Run(ref _file, ref _live);
    }

    /// <summary>
    /// The sample was not live during the <c>realloc</c>, so another thread may have moved its site, or folded it. In
    /// that case the block is charged to the <c>realloc</c>.
    /// </summary>
    [MethodImpl(NoInlining)]
    private void Restore(void* block, Sample sample, bool isNew, Sampler* sampler, ThreadCache* cache)
    {
        using (Lock.Enter())
        {
            ReadClock();
            if ((sample.Site = (SiteRecord*)_file.Records.Find(sample.StackKey)) != null)
                Add(block, sample, isNew, cache);
        }

        if (sample.Site == null)
            AddSample(block, sample.Size, sample.Weight, sampler, cache, isNew);
    }

    [MethodImpl(NoInlining)]
    private Sample RemoveSample(void* block)
    {
        using var held = Lock.Enter();
        Sample sample = _live.Remove(block);
        Mark(block, SlotState.Live);
        if (sample.Site != null && IsOn)
        {
            ReadClock();
            Count(sample, -1, isNew: false);
            Publish();
        }
        return sample;
    }

    private void Add(void* block, in Sample sample, bool isNew, ThreadCache* cache)
    {
        // An earlier block at this address may have vanished without a free, as when an arena is unloaded.
        if (_live.Remove(block) is var stale && stale.Site != null)
            Count(stale, -1, isNew: false);
        if (IsOn && !_live.TryAdd(block, sample))
            _file.StopOnError(Errno.NoMemory);
        if (!IsOn)
            return;

        Mark(block, SlotState.Sampled);
        Count(sample, 1, isNew);
        Summary* summary = _file.Summary;
        if (IsAtPeak(sample.Size, cache))
            (summary->PeakBytes, summary->PeakNumber) = (summary->LiveBytes, summary->PeakNumber + 1);
        Publish();
    }

    private void Mark(void* block, SlotState mark)
    {
        if (_allocator->IsSlot(block, out _, out SlotState* state))
            *state = mark;
    }

    private void Count(in Sample sample, long sign, bool isNew)
    {
        Lock.AssertHeld("the caller holds the profiler's lock"u8);
        Summary* summary = _file.Summary;
        SiteRecord* site = sample.Site;
        if (site->PeakNumber != summary->PeakNumber)
            (site->AtPeak, site->PeakNumber) = (site->Live, summary->PeakNumber);
        site->Trend.Advance(summary->Milliseconds, site->Live.Bytes);

        Amount amount = sample.Amount;
        site->Live.Add(amount, sign);
        site->Allocated.Add(amount, isNew ? 1 : 0);
        site->Births = site->Live.Samples == 0 ? 0 : site->Births + ((double)(sign * amount.Bytes) * sample.Birth);
        summary->LiveBytes += sign * amount.Bytes;
        _file.Records.NoteChanged(&site->Header);
    }

    /// <summary>
    /// Whether now is a new peak. Taking the highest estimate would favour the one with the largest error. So the
    /// moment is chosen by the heap's own counts, unless the estimate is exact or those counts miss some blocks.
    /// </summary>
    private bool IsAtPeak(nuint size, ThreadCache* cache)
    {
        Summary* summary = _file.Summary;
        if (_rate == 1 || HasUncountedBlocks)
            return summary->LiveBytes > summary->PeakBytes;

        // Reading the counts touches other threads' cache lines. So in a long burst of samples, do it only for every
        // eighth, and for a large block.
        bool isWorthAsking = MayWrite || ++_samplesInBursts % 8 == 0 || (long)size > summary->LiveBytes / 16;
        return isWorthAsking && Inspector.HasRisenAbove(ref *_allocator, cache, ref _highestHeapLive);
    }

    private long ReadClock() =>
        _file.Summary->Milliseconds = Math.Max(Clock.Now - _start, _file.Summary->Milliseconds);

    private void Publish()
    {
        Summary* summary = _file.Summary;
        if (_censusTaker.IsDue(summary, _file.Census))
            PublishWithCensus();
        else if (MayWrite || summary->State == ProfileState.Exited)
            Write();
    }

    [MethodImpl(NoInlining)]
    private void PublishWithCensus()
    {
        _censusTaker.Take(ref *_allocator, ref _file, ref _live);
        Write();
        _censusTaker.ChargeTime(_file.Summary);
    }

    private void Write()
    {
        Summary* summary = _file.Summary;
        _writeBudget.Spend(Math.Min((long)_rate, (long)UsualRate), summary->Milliseconds, WrittenPerMillisecond);
        _file.History->Note(summary);
        _file.Flush();
    }
}
