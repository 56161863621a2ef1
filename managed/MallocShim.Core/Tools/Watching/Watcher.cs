using System.Diagnostics.CodeAnalysis;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Rutgers;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Heaps.Allocation;
using MallocShim.Core.Tools.Guarding;
using MallocShim.Core.Tools.Profiling;

namespace MallocShim.Core.Tools.Watching;

/// <summary>
/// The one layer between the process's allocation functions and everything that observes them. While nothing does,
/// calls bypass it. For the <c>malloc</c> family it calls the allocator itself; the courses' functions allocate for
/// themselves, and notify it.
/// </summary>
/// <remarks>
/// The report and the trace need calls in the order in which they took effect. So while either is on, each call runs
/// under the watcher's lock.
/// </remarks>
internal unsafe struct Watcher
{
    public FutexLock Lock;

    /// <summary>
    /// While the profile or the guard only samples, an unsampled request below this size may skip the watcher: it is
    /// just counted, and popped from its bin. Zero if both are off.
    /// </summary>
    public nuint SamplingFastLimit;

    // Blocks are filled as M_PERTURB says, unless this is zero.
    private byte _perturbByte;
    private bool _needsOrder;
    private Allocator* _allocator;

    public bool IsOn { get; private set; }

    /// <summary>
    /// Whether the fast paths must stay closed. Sampling alone does not need that: it only counts requests, and sees
    /// the frees of its samples.
    /// </summary>
    public bool SeesEveryCall { get; private set; }

    public Guard Guard;
    private Report _report;
    private TraceWriter _trace;
    public Profiler Profiler;

    public bool HasSeenMalloc { get; private set; }

    public bool HasSeenCourse { get; private set; }

    /// <summary>The name of the policy, or the arena, that served most of the courses' requests.</summary>
    public Text CoursePolicyName => _report.CourseRequests.Busiest;

    public void Open(Allocator* allocator) => _allocator = allocator;

    public void Start(WatchOptions* options)
    {
        _report.Open(options);
        if (options->TracePath.IsSet)
            _trace.Open(&options->TracePath);
        if (options->ProfilePath.IsSet)
            Profiler.Open(_allocator, &options->ProfilePath, options->ProfileRate ?? Profiler.UsualRate);
        _needsOrder = _report.IsOn || _trace.IsOn;
        Update();
    }

    /// <summary>Call it before the first allocation.</summary>
    public void StartGuard(WatchOptions* options, ErrorAction onError)
    {
        if (options->GuardMode != GuardMode.Off)
            Guard.Open(_allocator, options->GuardMode, options->GuardOneIn, &options->GuardLogPath, onError);
    }

    public void Perturb(byte value)
    {
        _perturbByte = value;
        Update();
    }

    public void AfterForkInChild()
    {
        if (_trace.IsOn)
            _trace.Restart();
        if (Profiler.IsOn)
            Profiler.Restart();
        if (Guard.ChecksEveryBlock)
            Guard.Mismatches.Forget();
    }

    /// <inheritdoc cref="Allocator.Allocate"/>
    public void* Allocate(
        ThreadCache* cache, Sampler* sampler, Call call, nuint size, nuint alignment, ref Notice notice)
    {
        using var held = LockIfOrdered();
        void* block = Guard.IsOn
            ? Guard.Allocate(cache, sampler, size, alignment, zeroed: call == Call.Calloc, ref notice)
            : _allocator->Allocate(cache, size, alignment, zeroed: call == Call.Calloc);

        // Keep the countdown of a sampler that is off from running out, which would send calls here for nothing.
        if (!Guard.IsOn)
            sampler->CallsLeft = nuint.MaxValue;
        if (!Profiler.IsOn)
            sampler->Left = nuint.MaxValue;
        if (_perturbByte != 0 && block != null && call != Call.Calloc)
            Libc.Memset(block, (byte)~_perturbByte, size);
        if (Profiler.IsOn && block != null)
            Profiler.Allocated(block, size, sampler, cache);
        NoteAllocated(call, size, alignment, block);
        if (!HasSeenMalloc)
            HasSeenMalloc = true;
        return block;
    }

    /// <summary>
    /// Records the result of a request to a course's function. The caller holds <see cref="LockIfOrdered"/>.
    /// </summary>
    public void NoteCourseRequest(Server server, nuint size, void* block, Sampler* sampler)
    {
        if (!HasSeenCourse)
            HasSeenCourse = Profiler.HasUncountedBlocks = true;
        if (Profiler.IsOn && block != null)
            Profiler.Allocated(block, size, sampler, cache: null);
        NoteAllocated(Call.Malloc, size, Block.Alignment, block);
        if (_report.IsOn)
            _report.CourseRequests.Note(server);
    }

    /// <summary>Call it after each change to an arena, still holding <see cref="LockIfOrdered"/>.</summary>
    public void NoteArena(in FixedArena arena)
    {
        if (_report.IsOn)
            _report.Arena.Read(arena);
    }

    /// <summary>Adds a call to the trace and the report. The caller holds <see cref="LockIfOrdered"/>.</summary>
    [MethodImpl(AggressiveInlining)]
    public void NoteAllocated(Call call, nuint size, nuint alignment, void* block)
    {
        if (_trace.IsOn)
            _trace.Allocated(call, size, alignment, block);
        if (_report.IsOn)
            _report.Tally.Note(call, null, block, size);
    }

    /// <returns>False, with nothing changed, if the pointer is not a live block.</returns>
    public bool TryReallocate(
        ThreadCache* cache, Sampler* sampler, void* pointer, nuint size, out void* result, ref Notice notice)
    {
        using var held = LockIfOrdered();
        _report.LookIfAtPeak(ref *_allocator, cache);
        Sample sample = Profiler.IsOn ? Profiler.Remove(pointer) : default;
        nuint oldSize = Guard.IsOn
            ? Guard.Reallocate(cache, sampler, pointer, size, out result, ref notice)
            : _allocator->Reallocate(cache, pointer, size, Block.Alignment, out result);
        if (oldSize == 0)
            return false;
        if (Profiler.IsOn)
            Profiler.Resized(pointer, sample, result, size, oldSize, sampler, cache);

        if (_trace.IsOn)
            _trace.Reallocated(pointer, size, result);
        if (_report.IsOn)
            _report.Tally.Note(Call.Realloc, pointer, result, size);
        return true;
    }

    /// <returns>False, with nothing changed, if the pointer is not a live block.</returns>
    public bool TryFree(ThreadCache* cache, Sampler* sampler, void* pointer, in Release release, ref Notice notice)
    {
        using var held = LockIfOrdered();
        BeforeFree(cache, pointer);
        nuint filled = _perturbByte != 0 ? _allocator->UsableSize(pointer) : 0;
        if (filled != 0)
            Libc.Memset(pointer, _perturbByte, filled);

        // A purge would wipe the fill, so a filled block may start one only if it is large.
        bool isFreed = Guard.IsOn && filled == 0
            ? Guard.TryFree(cache, sampler, pointer, release, ref notice)
            : _allocator->TryFree(cache, pointer, mayReturnMemory: filled is 0 or >= Block.ShortcutLimit);
        if (isFreed)
            NoteFreed(pointer);
        return isFreed;
    }

    /// <summary>
    /// Whether a pointer is a live block, guarded or not, and its size. It is for a caller that must not wait: the
    /// answer is sure only while no other thread changes the heap.
    /// </summary>
    public bool TryMeasureWithoutLock(void* pointer, out nuint size) =>
        (size = _allocator->UsableSize(pointer, mayLock: false)) != 0
        || Guard.TryMeasure(pointer, mayLock: false, out size);

    /// <summary>
    /// Call it before another thread can allocate the block. The caller holds <see cref="LockIfOrdered"/>.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public void BeforeFree(ThreadCache* cache, void* pointer)
    {
        _report.LookIfAtPeak(ref *_allocator, cache);
        if (Profiler.IsOn)
            Profiler.Remove(pointer);
    }

    /// <summary>Call it after a free that succeeded, still holding <see cref="LockIfOrdered"/>.</summary>
    [MethodImpl(AggressiveInlining)]
    public void NoteFreed(void* pointer)
    {
        if (_trace.IsOn)
            _trace.Freed(pointer);
        if (_report.IsOn)
            _report.Tally.NoteFree(pointer);
    }

    /// <summary>Ends the trace and writes the report, under one hold of the lock so that they agree.</summary>
    public void Finish(ThreadCache* cache, Text policy, bool withReport)
    {
        using var held = LockIfOrdered();
        if (Profiler.IsOn)
            Profiler.NoteExit();
        if (_trace.IsOn)
            _trace.Close();
        if (_report.IsOn && withReport)
            _report.Finish(ref *_allocator, cache, policy);
    }

    /// <summary>Holds the watcher's lock until the result is disposed, if the report or the trace is on.</summary>
    [UnscopedRef, MethodImpl(AggressiveInlining)]
    public FutexLock.Scope LockIfOrdered() => _needsOrder ? Lock.Enter() : default;

    private void Update()
    {
        SeesEveryCall = _needsOrder || _perturbByte != 0 || Guard.ChecksEveryBlock;
        IsOn = SeesEveryCall || Profiler.IsOn || Guard.IsOn;
        SamplingFastLimit =
            Profiler.IsOn ? Math.Min(Profiler.Rate, SizeClass.SmallLimit) : Guard.IsOn ? SizeClass.SmallLimit : 0;
    }
}
