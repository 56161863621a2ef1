using MallocShim.Core.Allocation;
using MallocShim.Core.Os;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;

namespace MallocShim.Core.Profiling;

/// <summary>
/// Samples requests by their bytes, and keeps each call stack's figures current in the profile. Only a sampled call
/// takes the lock, and no other lock is taken under it.
/// </summary>
/// <remarks>
/// A block is added after it was allocated and removed before it is freed, so its address is never here twice.
/// </remarks>
internal unsafe struct Profiler
{
    public const nuint UsualRate = 512 * Bytes.KiB;

    /// <summary>Requests below this are small, and are sampled only by chance. Zero without a profile.</summary>
    public nuint QuickLimit;

    private Allocator* _allocator;
    private nuint _rate;
    private long _start;
    private ProfileImage _image;
    private Sites _sites;
    private LiveSamples _live;

    /// <summary>Far from the fields that every call reads.</summary>
    public FutexLock Lock;

    public readonly bool IsOn => _image.IsOn;

    public void Open(Allocator* allocator, OutputPath* path, nuint rate)
    {
        _allocator = allocator;
        _rate = rate;
        _start = Clock.Now;
        _image.Open(path, rate);
        QuickLimit = IsOn ? Math.Min(rate, SizeClass.SmallLimit) : 0;
    }

    /// <inheritdoc cref="ProfileImage.Restart"/>
    public void Restart() => _image.Restart();

    /// <summary>
    /// Notes a block that the caller has just got. One that is as large as the rate is always sampled.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public void Allocated(void* block, nuint size, Sampler* sampler)
    {
        nuint counted = Math.Max(size, 1);
        if (counted >= _rate)
            AddSample(block, size, 1, sampler);
        else if (sampler->Count(counted, _rate) is > 0 and var drawn)
            AddSample(block, size, (double)(long)(drawn * _rate) / (long)counted, sampler);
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
    public void Resized(void* block, Sample before, void* result, nuint size, nuint usableSize, Sampler* sampler)
    {
        if (result != null && !(result == block && _rate > 1 && FillsHalf(size, usableSize)))
            Allocated(result, size, sampler);
        else if (before.Site != 0)
            Restore(block, before with { Size = result != null ? size : before.Size }, isNew: result != null);
    }

    /// <summary>Later calls still count: other libraries free in their destructors.</summary>
    public void NoteExit()
    {
        using var held = Lock.Enter();
        if (!IsOn)
            return;
        _image.Summary->State = ProfileState.Exited;
        PublishTotals();
    }

    private static bool FillsHalf(nuint size, nuint usableSize) => usableSize - size <= usableSize / 2;

    [MethodImpl(AggressiveInlining)]
    private bool IsMarked(void* block) =>
        _allocator->IsSlot(block, out _, out SlotState* state) ? *state == SlotState.Sampled : _live.MayHold(block);

    [MethodImpl(NoInlining)]
    private void AddSample(void* block, nuint size, double weight, Sampler* sampler)
    {
        CallStack stack;
        (&stack)->Capture(ref sampler->Stack);
        using var held = Lock.Enter();
        nuint site = IsOn ? _sites.OffsetOf(&stack, ref _image) : 0;
        Add(block, new Sample { Site = site, Size = size, Weight = weight }, isNew: true);
    }

    [MethodImpl(NoInlining)]
    private void Restore(void* block, Sample sample, bool isNew)
    {
        using var held = Lock.Enter();
        Add(block, sample, isNew);
    }

    [MethodImpl(NoInlining)]
    private Sample RemoveSample(void* block)
    {
        using var held = Lock.Enter();
        Sample sample = _live.Remove(block);
        Count(sample, -1, isNew: false);
        Mark(block, SlotState.Live);
        return sample;
    }

    private void Add(void* block, in Sample sample, bool isNew)
    {
        // An earlier block here may have gone without a free, as an unloaded arena's do.
        Count(_live.Remove(block), -1, isNew: false);
        if (IsOn && !_live.TryAdd(block, sample))
            _image.Check(Errno.NoMemory);
        Count(sample, 1, isNew);
        Mark(block, SlotState.Sampled);
    }

    private void Mark(void* block, SlotState mark)
    {
        if (_allocator->IsSlot(block, out _, out SlotState* state))
            *state = mark;
    }

    private void Count(in Sample sample, long sign, bool isNew)
    {
        Lock.AssertHeld("the caller holds the profiler's lock"u8);
        if (sample.Site == 0 || !IsOn)
            return;

        Summary* summary = _image.Summary;
        var site = (SiteRecord*)_image.At(sample.Site);
        if (site->PeakNumber != summary->PeakNumber)
            (site->AtPeak, site->PeakNumber) = (site->Live, summary->PeakNumber);
        Amount amount = sample.Amount;
        site->Live.Add(amount, sign);
        site->Allocated.Add(amount, isNew ? 1 : 0);
        _image.Publish(&site->Allocated, Bytes.Between(&site->Allocated, site + 1));

        if ((summary->LiveBytes += sign * amount.Bytes) > summary->PeakBytes)
            (summary->PeakBytes, summary->PeakNumber) = (summary->LiveBytes, summary->PeakNumber + 1);
        PublishTotals();
    }

    private void PublishTotals()
    {
        Summary* summary = _image.Summary;
        summary->Milliseconds = Math.Max(Clock.Now - _start, summary->Milliseconds);
        AddressMap.Entry changed = _image.History->Note(summary);
        _image.Publish(changed.Address, changed.Size);
        _image.Publish(&summary->State, Bytes.Between(&summary->State, summary + 1));
    }
}
