using MallocShim.Core.Allocation;
using MallocShim.Core.Blocks;
using MallocShim.Core.Os;
using MallocShim.Core.Profiling;
using MallocShim.Core.Slabs;
using MallocShim.Core.Support;

namespace MallocShim.Core.Guarding;

/// <summary>
/// Stands in for the allocator, to catch a program's overflows and uses after free. A block is <i>guarded</i>, by
/// closed pages; or <i>filled</i>, with bytes around it that are checked later; or it is the allocator's own, and
/// unchecked.
/// </summary>
/// <remarks>Stacks are walked outside the lock. Under it, the allocator's locks may be taken.</remarks>
internal unsafe struct Guard
{
    private const nuint MostWaiting = Bytes.GiB, MostWaitingIfSampled = 32 * Bytes.MiB;

    // A smaller block always moves in realloc, so that a pointer to its old place is caught.
    private const nuint ResizedInPlace = 4 * Bytes.KiB;

    public FutexLock Lock;

    private Allocator* _allocator;
    private GuardMode _mode;
    private nuint _oneIn;
    private ErrorAction _onError;
    private bool _hasFallenBack;
    private bool _hasReported;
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
        (_mode, _oneIn, _onError) = (mode, mode == GuardMode.Sampled ? oneIn : Rationing.Share, onError);
        _guarded.Open(ChecksEveryBlock ? MostWaiting : MostWaitingIfSampled);
        if (ChecksEveryBlock)
            _filled.Open(allocator);
    }

    /// <summary>Call it once libc can be called, with no lock held.</summary>
    public void TakeFaults()
    {
        Signals.Prepare();
        using var held = Lock.Enter();
        FaultHandler.Install((Guard*)Unsafe.AsPointer(ref this));
    }

    /// <summary>Whether an address is among the guarded pages. Needs no lock.</summary>
    public readonly bool Holds(void* address) => _guarded.Holds(address);

    /// <inheritdoc cref="Allocator.Allocate"/>
    public void* Allocate(ThreadCache* cache, Sampler* thread, nuint size, nuint alignment, bool zeroed) =>
        Rationing.Draws(thread, _oneIn) is var isDrawn && (isDrawn || ChecksEveryBlock)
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

    /// <summary>Just what was asked for, if it is a live checked block; else 0. Needs no lock.</summary>
    public readonly nuint UsableSize(void* pointer, bool isHeapHeld) =>
        RecordAt(pointer, isHeapHeld) is { IsFreed: false } block && block.Start == pointer ? block.Size : 0;

    /// <summary>
    /// Checks the fill of every block. Stdio has yet to be flushed, so a mistake ends in an exit, not an abort.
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
            result = TryGuard(size, Block.Alignment, stack, Rationing.Draws(thread, _oneIn));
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
