using MallocShim.Core.Allocation;
using MallocShim.Core.Inspection;
using MallocShim.Core.Os;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;

namespace MallocShim.Core.Profiling;

/// <summary>
/// Samples requests by their bytes, and keeps each call stack's figures current in the profile. Only a sampled call
/// takes the lock. Under it, a census takes the allocator's.
/// </summary>
/// <remarks>
/// A block is added after it was allocated and removed before it is freed, so its address is never here twice.
/// </remarks>
internal unsafe struct Profiler
{
    public const nuint UsualRate = 512 * Bytes.KiB;

    // The file is written for each sample, up to so many sampled bytes at once and so many a millisecond. Beyond that,
    // changes wait for the next write that is allowed. At the usual rate, writing takes at most a 50th of the time.
    private const long WrittenAtOnce = 1 << 30, WrittenPerMillisecond = 2 << 20;

    private Allocator* _allocator;
    private nuint _rate;
    private long _start;
    private ProfileFile _file;
    private Allowance _writing;
    private nuint _highestHeapLive;
    private uint _samplesInBursts;
    private Sites _sites;
    private LiveSamples _live;
    private CensusTaker _censusTaker;

    /// <summary>Whether some blocks lie where the heap's own counts do not see them, as in an arena.</summary>
    public bool HasUncountedBlocks;

    /// <summary>Far from the fields that every call reads.</summary>
    public FutexLock Lock;

    public readonly bool IsOn => _file.IsOn;

    private readonly bool MayWrite =>
        _writing.OwesLessThan(WrittenAtOnce, _file.Summary->Milliseconds, WrittenPerMillisecond);

    /// <summary>A request below this is sampled only by chance.</summary>
    public readonly nuint Rate => _rate;

    public void Open(Allocator* allocator, OutputPath* path, nuint rate)
    {
        _allocator = allocator;
        _rate = rate;
        _start = Clock.Now;
        _file.Open(path, rate);
    }

    /// <summary>Call it once the loader can be asked.</summary>
    public void NoteProgram()
    {
        using var held = Lock.Enter();
        _sites.AddProgram(ref _file);
        _file.Flush();
    }

    /// <inheritdoc cref="ProfileFile.Restart"/>
    public void Restart() => _file.Restart(Clock.Now - _start);

    /// <summary>
    /// Notes a block that the caller has just got. One that is as large as the rate is always sampled.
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
    /// <returns>No sample if it was not there.</returns>
    [MethodImpl(AggressiveInlining)]
    public Sample Remove(void* block) => IsMarked(block) ? RemoveSample(block) : default;

    /// <summary>Whether a <c>realloc</c> would leave a sampled slot as it is, and its size within a 16th.</summary>
    [MethodImpl(AggressiveInlining)]
    public bool Overlooks(void* block, nuint size) =>
        _rate > 1 && _allocator->IsSlot(block, out Granule* granule, out SlotState* state)
        && *state == SlotState.Sampled && FillsHalf(size, granule->SlotSize) && _live.HasAbout(block, size);

    /// <summary>Notes the end of a <c>realloc</c>, given what <see cref="Remove"/> said before it.</summary>
    /// <remarks>
    /// A block that still suits its place keeps its sample or its lack of one. That is as free of bias as a new draw,
    /// and spares a buffer that grows in small steps a walk of the stack for each.
    /// </remarks>
    public void Resized(
        void* block, Sample before, void* result, nuint size, nuint usableSize, Sampler* sampler, ThreadCache* cache)
    {
        if (result != null && !(result == block && _rate > 1 && FillsHalf(size, usableSize)))
            Allocated(result, size, sampler, cache);
        else if (before.Site != null)
            Restore(block, before with { Size = result != null ? size : before.Size }, isNew: result != null, cache);
    }

    /// <summary>Later calls still count: other libraries free in their destructors.</summary>
    public void NoteExit()
    {
        using var held = Lock.Enter();
        if (!IsOn)
            return;
        _file.Summary->State = ProfileState.Exited;
        ReadClock();
        _censusTaker.Take(ref *_allocator, ref _file, ref _live);
        Publish();
    }

    private static bool FillsHalf(nuint size, nuint usableSize) => usableSize - size <= usableSize / 2;

    [MethodImpl(AggressiveInlining)]
    private bool IsMarked(void* block) =>
        _allocator->IsSlot(block, out _, out SlotState* state) ? *state == SlotState.Sampled : _live.MayHold(block);

    [MethodImpl(NoInlining)]
    private void AddSample(void* block, nuint size, double weight, Sampler* sampler, ThreadCache* cache)
    {
        CallStack stack;
        (&stack)->Capture(ref sampler->Stack);
        using var held = Lock.Enter();
        if (!IsOn)
            return;
        SiteRecord* site = _sites.Of(&stack, ref _file);
        var sample = new Sample { Site = site, Size = size, Weight = weight, Birth = ReadClock() };
        Add(block, sample, isNew: true, cache);
    }

    [MethodImpl(NoInlining)]
    private void Restore(void* block, Sample sample, bool isNew, ThreadCache* cache)
    {
        using var held = Lock.Enter();
        ReadClock();
        Add(block, sample, isNew, cache);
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
        // An earlier block here may have gone without a free, as an unloaded arena's do.
        if (_live.Remove(block) is var stale && stale.Site != null)
            Count(stale, -1, isNew: false);
        if (IsOn && !_live.TryAdd(block, sample))
            _file.Check(Errno.NoMemory);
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
        _file.NoteChanged(&site->Header);
    }

    /// <summary>
    /// The highest of many estimates is one whose error happens to be large. So the heap's own counts, which know
    /// nothing of the samples, choose the moment of the peak.
    /// </summary>
    private bool IsAtPeak(nuint size, ThreadCache* cache)
    {
        Summary* summary = _file.Summary;
        if (_rate == 1 || HasUncountedBlocks)
            return summary->LiveBytes > summary->PeakBytes;

        // Those counts are other threads' cache lines, so a long burst asks only now and then, and for a large block.
        bool isWorthAsking = MayWrite || ++_samplesInBursts % 8 == 0 || (long)size > summary->LiveBytes / 16;
        return isWorthAsking && Inspector.HasRisenAbove(ref *_allocator, cache, ref _highestHeapLive);
    }

    private long ReadClock() =>
        _file.Summary->Milliseconds = Math.Max(Clock.Now - _start, _file.Summary->Milliseconds);

    private void Publish()
    {
        Summary* summary = _file.Summary;
        if (_censusTaker.IsDue(summary, _file.Census))
            _censusTaker.Take(ref *_allocator, ref _file, ref _live);
        else if (!MayWrite && summary->State != ProfileState.Exited)
            return;

        _writing.Spend(Math.Min((long)_rate, (long)UsualRate), summary->Milliseconds, WrittenPerMillisecond);
        _file.History->Note(summary);
        _file.Flush();
    }
}
