using MallocShim.Core.Allocation;
using MallocShim.Core.Blocks;
using MallocShim.Core.Os;
using MallocShim.Core.Profiling;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;

namespace MallocShim.Core.Guarding;

/// <summary>
/// Wraps the allocator, to catch overflows and uses after free. A block is <i>guarded</i>, between guard pages; or
/// <i>filled</i>, between red zones that are checked later; or it comes straight from the allocator, unchecked.
/// </summary>
/// <remarks>Stacks are unwound outside the guard's lock. The allocator's locks may be taken under it.</remarks>
internal unsafe struct Guard
{
    private const nuint QuarantineLimit = Bytes.GiB, QuarantineLimitIfSampled = 32 * Bytes.MiB;

    // realloc always moves a block below this size, so that a use of the old pointer is caught.
    private const nuint ResizedInPlace = 4 * Bytes.KiB;

    public FutexLock Lock;

    private Allocator* _allocator;
    private GuardMode _mode;
    private nuint _oneIn;
    private ErrorAction _onError;
    private bool _hasFallenBack;
    private bool _hasReported;
    private bool _hasReportedFill;
    private Rationing _rationing;
    private StackDepot _stacks;
    private FilledBlocks _filled;
    private GuardedBlocks _guarded;
    private FindingWriter* _writer;

    public readonly bool IsOn => _mode != GuardMode.Off;

    public readonly bool ChecksEveryBlock => _mode >= GuardMode.Debug;

    public void Open(Allocator* allocator, GuardMode mode, nuint oneIn, OutputPath* log, ErrorAction onError)
    {
        if ((_writer = (FindingWriter*)Pages.Map(Pages.RoundUp((nuint)sizeof(FindingWriter)))) == null)
            return;
        _allocator = allocator;
        _writer->Log = log;
        (_mode, _oneIn, _onError) = (mode, mode == GuardMode.Sampled ? oneIn : Rationing.FallbackOneIn, onError);
        _guarded.Open(ChecksEveryBlock ? QuarantineLimit : QuarantineLimitIfSampled);
        if (ChecksEveryBlock)
            _filled.Open(allocator);
    }

    /// <summary>Call it once libc can be called, with no lock held.</summary>
    public void InstallFaultHandler()
    {
        Signals.Prepare();
        using var held = Lock.Enter();
        FaultHandler.Install((Guard*)Unsafe.AsPointer(ref this));
    }

    /// <summary>Whether an address is among the guarded pages. Needs no lock.</summary>
    public readonly bool Holds(void* address) => _guarded.Holds(address);

    /// <inheritdoc cref="Allocator.Allocate"/>
    public void* Allocate(ThreadCache* cache, Sampler* thread, nuint size, nuint alignment, bool zeroed) =>
        Rationing.IsSampled(thread, _oneIn) is var isDrawn && (isDrawn || ChecksEveryBlock)
            ? AllocateChecked(cache, thread, size, alignment, zeroed, isDrawn)
            : _allocator->Allocate(cache, size, alignment, zeroed);

    /// <inheritdoc cref="Allocator.TryFree"/>
    public bool TryFree(ThreadCache* cache, Sampler* thread, void* pointer)
    {
        if (!ChecksEveryBlock && !Holds(pointer))
            return _allocator->TryFree(cache, pointer);

        CallStack caller;
        (&caller)->Capture(ref thread->Stack, StackDepot.Depth);
        Act(Free(cache, pointer, &caller));
        return true;
    }

    /// <inheritdoc cref="Allocator.Reallocate"/>
    public nuint Reallocate(ThreadCache* cache, Sampler* thread, void* pointer, nuint size, out void* result) =>
        ChecksEveryBlock || Holds(pointer)
            ? ReallocateChecked(cache, thread, pointer, size, out result)
            : _allocator->Reallocate(cache, pointer, size, Block.Alignment, out result);

    /// <summary>
    /// The requested size of a live guarded or filled block; otherwise 0. It does not need the guard's lock.
    /// </summary>
    public readonly nuint UsableSize(void* pointer, bool isHeapHeld) =>
        RecordAt(pointer, isHeapHeld) is { IsFreed: false } block && block.Start == pointer ? block.Size : 0;

    /// <summary>
    /// Checks every block's fill, at exit. A finding ends in <c>exit</c> and not <c>abort</c>, because stdio has yet to
    /// be flushed.
    /// </summary>
    public void Finish(ThreadCache* cache)
    {
        bool isWrong;
        using (Lock.Enter())
        {
            Finding finding = _guarded.CheckAll();
            if (!finding.Exists && ChecksEveryBlock)
                finding = _filled.CheckAll(cache);
            isWrong = !_hasReported && Write(finding, null);
        }

        if (isWrong && _onError != ErrorAction.Report)
            ErrorAction.Exit.Take();
    }

    /// <returns>False if no block is near the address.</returns>
    public bool ReportFault(Touch touch, byte* address, CallStack* access)
    {
        using var held = Lock.Enter();
        BlockRecord block = _guarded.Nearest(address);
        return block.Exists && Write(new Finding(touch, address, block), access);
    }

    /// <summary>
    /// Reports an access through a pointer that was read from fill bytes. It does so once, because a chain of handlers
    /// may bring the same fault here again. A freed block that a register still points to is the likely source.
    /// </summary>
    public void ReportFollowedFill(byte* address, nuint* registers, int count, CallStack* access)
    {
        using var held = Lock.Enter();
        if (_hasReportedFill)
            return;

        BlockRecord source = default;
        for (int index = 0; index < count && !source.IsFreed; index++)
            source = _filled.At((void*)registers[index]);
        _hasReportedFill = Write(new Finding(Touch.ThroughFill, address, source.IsFreed ? source : default), access);
    }

    private readonly BlockRecord RecordAt(void* pointer, bool isHeapHeld = false) =>
        Holds(pointer) ? _guarded.At(pointer) : ChecksEveryBlock ? _filled.At(pointer, isHeapHeld) : default;

    [MethodImpl(NoInlining)]
    private void* AllocateChecked(
        ThreadCache* cache, Sampler* thread, nuint size, nuint alignment, bool zeroed, bool isDrawn)
    {
        CallStack caller;
        (&caller)->Capture(ref thread->Stack, StackDepot.Depth);
        using var held = Lock.Enter();
        uint stack = _stacks.NumberOf(&caller);
        void* block = TryGuard(size, alignment, stack, isDrawn);
        return block != null ? block : AllocateUnguarded(cache, size, alignment, zeroed, stack);
    }

    private readonly void* AllocateUnguarded(
        ThreadCache* cache, nuint size, nuint alignment, bool zeroed, uint stack) =>
        ChecksEveryBlock
            ? _filled.Allocate(cache, size, alignment, zeroed, stack)
            : _allocator->Allocate(cache, size, alignment, zeroed);

    private void* TryGuard(nuint size, nuint alignment, uint stack, bool isDrawn)
    {
        Text shortage = ChecksEveryBlock ? _rationing.Shortage(_mode, _guarded, size) : "no turn"u8;
        if (ChecksEveryBlock && !shortage.IsEmpty && !_hasFallenBack)
        {
            _hasFallenBack = true;
            _writer->Note(
                "guarding every block would take "u8,
                shortage,
                ", so only a share is guarded now. The others have fill bytes, which show a bad write later"u8);
        }

        bool isGuarded = shortage.IsEmpty || (isDrawn && Rationing.HasRoom(_mode, _guarded));
        if (!isGuarded || !_allocator->Heap.Blocks.Space.Footprint.HasRoomFor(size))
            return null;
        FaultHandler.StayInFront();
        return _guarded.Allocate(size, alignment, stack);
    }

    /// <returns>Whether a mistake was reported.</returns>
    private bool Free(ThreadCache* cache, void* pointer, CallStack* caller)
    {
        using var held = Lock.Enter();
        BlockRecord block = RecordAt(pointer);
        if (block.Start != pointer || block.IsFreed)
            return (block.Exists || !_allocator->TryFree(cache, pointer)) && WriteBadFree(cache, pointer, caller);

        if (Holds(pointer))
            FaultHandler.StayInFront();
        uint stack = _stacks.NumberOf(caller);
        Finding finding = Holds(pointer) ? _guarded.Free(pointer, stack) : _filled.Free(cache, pointer, stack);
        return Write(finding, finding.Block.Start == pointer ? caller : null);
    }

    [MethodImpl(NoInlining)]
    private nuint ReallocateChecked(ThreadCache* cache, Sampler* thread, void* pointer, nuint size, out void* result)
    {
        CallStack caller;
        (&caller)->Capture(ref thread->Stack, StackDepot.Depth);
        BlockRecord old = RecordAt(pointer);
        nuint oldSize = old.Exists ? old.Size : _allocator->UsableSize(pointer);
        result = null;
        if (old.Exists ? old.Start != pointer || old.IsFreed : oldSize == 0)
        {
            Act(Free(cache, pointer, &caller));
            return 1;
        }

        using (Lock.Enter())
        {
            uint stack = _stacks.NumberOf(&caller);
            result = TryGuard(size, Block.Alignment, stack, Rationing.IsSampled(thread, _oneIn));
            if (result == null && old.Size >= ResizedInPlace && !Holds(pointer) && size <= Block.MaxRequest
                && _filled.CanResize(pointer))
            {
                result = _filled.Resize(cache, pointer, size, stack);
                return oldSize;
            }

            if (result == null)
                result = AllocateUnguarded(cache, size, Block.Alignment, zeroed: false, stack);
        }

        if (result != null)
        {
            Bytes.Copy(pointer, result, Math.Min(oldSize, size));
            Act(Free(cache, pointer, &caller));
        }
        return Math.Max(oldSize, 1);
    }

    private bool WriteBadFree(ThreadCache* cache, void* pointer, CallStack* caller)
    {
        BlockRecord block = RecordAt(pointer);
        Finding finding = block.Exists || Holds(pointer)
            ? new Finding(Touch.Free, pointer, block)
            : _filled.Explain(cache, pointer, Touch.Free);
        return Write(finding, finding.Address == pointer ? caller : null);
    }

    private bool Write(in Finding finding, CallStack* caller)
    {
        if (finding.Exists)
        {
            _hasReported = true;
            _writer->Write(finding, caller, _stacks);
        }
        return finding.Exists;
    }

    private readonly void Act(bool isWrong)
    {
        if (isWrong)
            _onError.Take();
    }
}
