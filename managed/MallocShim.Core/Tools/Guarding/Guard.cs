using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Heaps.Allocation;
using MallocShim.Core.Tools.Profiling;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>
/// Wraps the allocator, to catch overflows and uses after free. A block is <i>guarded</i>, between guard pages; or
/// <i>filled</i>, between red zones that are checked later; or it comes straight from the allocator, unchecked.
/// </summary>
/// <remarks>
/// Stacks are unwound outside the guard's lock. The allocator's locks may be taken under it. What a call has to say
/// goes into a <see cref="Notice"/>, which its caller passes to <see cref="Publish"/> once it holds nothing.
/// </remarks>
internal unsafe struct Guard
{
    // realloc always moves a block below this size, so that a use of the old pointer is caught.
    private const nuint ResizedInPlace = 4 * Bytes.KiB;

    // A guarded block cannot be resized in place. From this size on, a step of less than a quarter gives an unguarded
    // block, so that appending copies each byte only a few times.
    private const nuint CostlyToCopy = 16 * Bytes.KiB;

    public FutexLock Lock;
    public Mismatches Mismatches;

    private Allocator* _allocator;
    private nuint _oneIn;
    private ErrorAction _onError;
    private bool _hasFallenBack;
    private bool _hasReportedFill;
    private Rationing _rationing;
    private Coverage _coverage;
    private SpareMappings _spareMappings;
    private StackDepot _stacks;
    private FilledBlocks _filled;
    private GuardedBlocks _guarded;
    private FindingWriter* _writer;

    public readonly bool IsOn => _rationing.Mode != GuardMode.Off;

    public readonly bool ChecksEveryBlock => _rationing.Mode >= GuardMode.Debug;

    public void Open(Allocator* allocator, GuardMode mode, nuint oneIn, OutputPath* log, ErrorAction onError)
    {
        if ((_writer = (FindingWriter*)Pages.Map(Pages.RoundUp((nuint)sizeof(FindingWriter)))) == null)
            return;
        _allocator = allocator;
        _writer->Log = log;
        (_oneIn, _onError) = (mode == GuardMode.Sampled ? oneIn : Rationing.FallbackOneIn, onError);
        _rationing.Open(mode, allocator->Space.Footprint.Limit);
        _stacks.SharesStacks = ChecksEveryBlock;
        _guarded.Open(_writer);
        _filled.Open(allocator);
        FollowLimits();
    }

    /// <inheritdoc cref="FaultHandler.Install"/>
    public void InstallFaultHandler() => FaultHandler.Install((Guard*)Unsafe.AsPointer(ref this));

    /// <inheritdoc cref="Allocator.Allocate"/>
    public void* Allocate(
        ThreadCache* cache, Sampler* thread, nuint size, nuint alignment, bool zeroed, ref Notice notice) =>
        Rationing.IsSampled(thread, _oneIn) is var isDrawn && (isDrawn || ChecksEveryBlock)
            ? AllocateChecked(cache, thread, size, alignment, zeroed, isDrawn, ref notice)
            : _allocator->Allocate(cache, size, alignment, zeroed);

    /// <inheritdoc cref="Allocator.TryFree"/>
    public bool TryFree(ThreadCache* cache, Sampler* thread, void* pointer, in Release release, ref Notice notice)
    {
        if (!ChecksEveryBlock && !_guarded.Holds(pointer))
            return _allocator->TryFree(cache, pointer);

        CallStack caller;
        (&caller)->Capture(ref thread->Stack, StackDepot.Depth);
        Free(cache, pointer, release, &caller, ref notice);
        return true;
    }

    /// <inheritdoc cref="Allocator.Reallocate"/>
    public nuint Reallocate(
        ThreadCache* cache, Sampler* thread, void* pointer, nuint size, out void* result, ref Notice notice) =>
        ChecksEveryBlock || _guarded.Holds(pointer)
            ? ReallocateChecked(cache, thread, pointer, size, out result, ref notice)
            : _allocator->Reallocate(cache, pointer, size, Block.Alignment, out result);

    /// <summary>
    /// Whether a pointer is a live guarded or filled block, and the size that was asked for. It does not need the
    /// guard's lock.
    /// </summary>
    /// <param name="pointer">Any address.</param>
    /// <param name="mayLock">Whether it may take the heap's lock.</param>
    /// <param name="size">The block's size, or 0.</param>
    public bool TryMeasure(void* pointer, bool mayLock, out nuint size)
    {
        BlockRecord block = RecordAt(pointer, mayLock);
        bool isLive = block.IsLive && block.Start == pointer;
        size = isLive ? block.Size : 0;
        return isLive;
    }

    /// <inheritdoc cref="FilledBlocks.SetFamily"/>
    public void SetFamily(void* block, nuint size, Family family, bool mayLock)
    {
        if (_guarded.Holds(block))
            _guarded.SetFamily(block, size, family);
        else
            _filled.SetFamily(block, size, family, mayLock);
    }

    /// <summary>
    /// Writes a call's notice, and follows a mistake as <c>MALLOCSHIM_ON_ERROR</c> says. The caller holds no lock and
    /// is outside the fork barrier, because the program's handlers may then run, allocate and fork.
    /// </summary>
    [MethodImpl(NoInlining)]
    public void Publish(in Notice notice, Sampler* thread)
    {
        if (!notice.Shortage.IsEmpty)
            _writer->WriteFallback(notice.Shortage);
        if (!notice.Finding.Exists)
            return;

        CallStack caller;
        (&caller)->Capture(ref thread->Stack, StackDepot.Depth);
        if (notice.Finding.Touch == Touch.Mismatch)
        {
            _writer->WriteMismatch(notice, &caller, ref _stacks);
            return;
        }

        Write(notice.Finding, notice.ConcernsCall ? &caller : null);
        _onError.Take();
    }

    /// <summary>
    /// Checks every block's fill, at exit. A finding ends in <c>exit</c> and not <c>abort</c>, because stdio has yet to
    /// be flushed.
    /// </summary>
    public void Finish(ThreadCache* cache)
    {
        Finding finding;
        using (Lock.Enter())
        {
            finding = _guarded.CheckAll();
            if (!finding.Exists && ChecksEveryBlock)
                finding = _filled.CheckAll(cache);
            _writer->WriteRepeats(Mismatches.Counts);
        }

        if (_hasFallenBack)
            _writer->WriteCoverage(_coverage);
        if (!finding.Exists || _writer->HasReported)
            return;
        Write(finding, null);
        if (_onError != ErrorAction.Report)
            ErrorAction.Exit.Take();
    }

    /// <summary>Completes a listing. No block can come or go until the command has searched the process.</summary>
    public void List(ThreadCache* cache, HeapListing* listing)
    {
        using var held = Lock.Enter();
        using var all = new AllLocks(ref *_allocator, cache);
        listing->AddOwn(ref *_allocator);
        listing->Add(ref _stacks);
        _guarded.List(listing);
        _filled.List(listing);
        listing->Close();
    }

    /// <inheritdoc cref="GuardedBlocks.Nearest"/>
    public BlockRecord Nearest(byte* address) => _guarded.Nearest(address);

    /// <summary>
    /// Reports an access through a pointer that was read from fill bytes. It does so once, because the program's
    /// handler may return and bring the same fault here again. A freed block that a register still points to is the
    /// likely source.
    /// </summary>
    public void ReportFollowedFill(byte* address, nuint* registers, int count, CallStack* access)
    {
        if (Interlocked.Exchange(ref _hasReportedFill, true))
            return;

        BlockRecord source = default;
        for (int index = 0; index < count && !source.IsFreed; index++)
            source = _filled.At((void*)registers[index], mayLock: false);
        Write(new Finding(Touch.ThroughFill, address, source.IsFreed ? source : default), access);
    }

    /// <inheritdoc cref="FindingWriter.Write"/>
    public void Write(in Finding finding, CallStack* caller) => _writer->Write(finding, caller, ref _stacks);

    private BlockRecord RecordAt(void* pointer, bool mayLock = true) =>
        _guarded.Holds(pointer) ? _guarded.At(pointer) : ChecksEveryBlock ? _filled.At(pointer, mayLock) : default;

    [MethodImpl(NoInlining)]
    private void* AllocateChecked(
        ThreadCache* cache, Sampler* thread, nuint size, nuint alignment, bool zeroed, bool isDrawn, ref Notice notice)
    {
        CallStack caller;
        (&caller)->Capture(ref thread->Stack, StackDepot.Depth);
        using var held = Lock.Enter();
        uint stack = ChecksEveryBlock ? _stacks.NumberOf(&caller) : 0;
        void* block = TryGuard(size, alignment, &caller, stack, isDrawn, ref notice);
        return block != null ? block : AllocateUnguarded(cache, size, alignment, zeroed, stack, ref notice);
    }

    private void* AllocateUnguarded(
        ThreadCache* cache, nuint size, nuint alignment, bool zeroed, uint stack, ref Notice notice)
    {
        if (!ChecksEveryBlock)
            return _allocator->Allocate(cache, size, alignment, zeroed);

        void* block = _filled.Allocate(cache, size, alignment, zeroed, stack);
        if (block != null)
            return block;

        // The quarantine gives way. After that, an unchecked block may still fit where a filled one does not.
        notice.Finding = _filled.Shorten(cache, limit: 0);
        block = _filled.Allocate(cache, size, alignment, zeroed, stack);
        return block != null ? block : _allocator->Allocate(cache, size, alignment, zeroed);
    }

    /// <summary>The stack's number is 0 for a sample, which gets one only with its cell.</summary>
    private void* TryGuard(nuint size, nuint alignment, CallStack* caller, uint stack, bool isDrawn, ref Notice notice)
    {
        StackUse* use = stack != 0 ? _stacks.UseOf(stack) : null;
        Grant grant = _rationing.Decide(_guarded, use, size, isDrawn, out Text shortage);
        if (ChecksEveryBlock && !shortage.IsEmpty && !_hasFallenBack)
            (_hasFallenBack, notice.Shortage) = (true, shortage);
        if (isDrawn || grant.IsGiven)
            FollowLimits();

        void* block = null;
        if (grant.IsGiven && _spareMappings.AreHeld && _allocator->Space.Footprint.HasRoomFor(size))
        {
            if ((block = _guarded.Allocate(size, alignment, grant, caller, ref _stacks)) == null)
                _spareMappings.Renew();
            CountTowardsLimit();
        }
        if (use != null)
            _coverage.Count(use, isGuarded: block != null);
        return block;
    }

    private void FollowLimits()
    {
        if (!_rationing.TryRenewAllowance())
            return;
        (_guarded.QuarantineLimit, _stacks.Limit) = (_rationing.CellQuarantine, _rationing.Allowance);
        if (!_spareMappings.AreHeld)
            _spareMappings.Renew();
    }

    private void CountTowardsLimit() => _allocator->Space.Footprint.Elsewhere = _guarded.OpenBytes;

    private void Free(ThreadCache* cache, void* pointer, in Release release, CallStack* caller, ref Notice notice)
    {
        using (Lock.Enter())
        {
            bool isGuarded = _guarded.Holds(pointer);
            BlockRecord block = isGuarded ? _guarded.At(pointer) : _filled.At(pointer);
            Finding finding = block.Start != pointer || block.IsFreed ? FreeUnchecked(cache, pointer, block, isGuarded)
                : isGuarded ? _guarded.Free(pointer, caller, ref _stacks)
                : _filled.Free(cache, pointer, _stacks.NumberOf(caller), _rationing.FilledQuarantine);
            if (finding.Exists)
            {
                notice.Finding = finding;
                notice.ConcernsCall = finding.Address == pointer || finding.Block.Start == pointer;
            }
            else if (block.Exists && Mismatches.IsOne(release, block))
            {
                Mismatches.Note(release, block, caller->Key, ref notice);
            }
            if (isGuarded)
                CountTowardsLimit();
        }

        // The purger runs in frees, and this one may not have reached the allocator.
        _allocator->FinishCall(cache);
    }

    /// <summary>Frees a pointer that starts no checked block: either an unchecked block, or a mistake.</summary>
    private Finding FreeUnchecked(ThreadCache* cache, void* pointer, in BlockRecord block, bool isGuarded) =>
        block.Exists || isGuarded ? new Finding(Touch.Free, pointer, block)
        : _allocator->TryFree(cache, pointer) ? default
        : _filled.Explain(cache, pointer, Touch.Free);

    [MethodImpl(NoInlining)]
    private nuint ReallocateChecked(
        ThreadCache* cache, Sampler* thread, void* pointer, nuint size, out void* result, ref Notice notice)
    {
        CallStack caller;
        (&caller)->Capture(ref thread->Stack, StackDepot.Depth);
        BlockRecord old = RecordAt(pointer);
        nuint oldSize = old.Exists ? old.Size : _allocator->UsableSize(pointer);
        result = null;
        if (old.Exists ? old.Start != pointer || old.IsFreed : oldSize == 0)
        {
            Free(cache, pointer, Release.ByFree, &caller, ref notice);
            return 1;
        }

        nuint kept = size < oldSize ? size : oldSize;
        using (Lock.Enter())
        {
            bool isSmallStep = oldSize >= CostlyToCopy && (size - kept) + (oldSize - kept) < oldSize / 4;
            uint stack = ChecksEveryBlock ? _stacks.NumberOf(&caller) : 0;
            if (!isSmallStep && Rationing.IsSampled(thread, _oneIn) is var isDrawn && (isDrawn || ChecksEveryBlock))
                result = TryGuard(size, Block.Alignment, &caller, stack, isDrawn, ref notice);
            else if (ChecksEveryBlock)
                _coverage.Count(_stacks.UseOf(stack), isGuarded: false);
            if (result == null && old.Size >= ResizedInPlace && !_guarded.Holds(pointer) && size <= Block.MaxRequest
                && _filled.CanResize(pointer) && (result = _filled.Resize(cache, pointer, size, stack)) != null)
            {
                return oldSize;
            }

            if (result == null)
                result = AllocateUnguarded(cache, size, Block.Alignment, zeroed: false, stack, ref notice);
        }

        if (result != null)
        {
            Bytes.Copy(pointer, result, kept);
            Free(cache, pointer, Release.ByFree, &caller, ref notice);
        }
        else if (size <= oldSize)
        {
            result = pointer;
        }
        return oldSize != 0 ? oldSize : 1;
    }
}
