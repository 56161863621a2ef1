using MallocShim.Core.Exports;
using MallocShim.Core.Heap;
using MallocShim.Core.Os;
using MallocShim.Core.Slabs;
using MallocShim.Core.Watching;

namespace MallocShim.Core.Process;

/// <summary>The layout of the glue's thread-local storage.</summary>
internal unsafe struct ThreadState
{
    /// <summary>What the glue passes to the fast paths: the cache, or null if they must not be taken.</summary>
    public ThreadCache* FastCache;

    public ThreadCache* Cache;

    public ThreadHeap* Heap;

    /// <summary>How often libc has said that the thread is ending.</summary>
    public nuint ExitRounds;
}

/// <summary>
/// Ties a cache of the fast policy, or a heap for <c>ts_malloc_nolock</c>, to the calling thread, from its first call
/// to its end.
/// </summary>
internal static unsafe class CurrentThread
{
    // Other libraries' destructors run after ours in each round, and mostly free. Let one round of them pass.
    private const nuint ExitRoundsBeforeLeaving = 2;

    private static uint s_key;
    private static bool s_hasKey;
    private static bool s_isPrepared;

    /// <summary>The thread's cache, if it has one.</summary>
    public static ThreadCache* Cache
    {
        // Inlined, the call to the glue would keep the JIT from compiling a private allocator's methods.
        [MethodImpl(NoInlining)]
        get => State->Cache;
    }

    /// <summary>The thread's heap, if it has one.</summary>
    public static ThreadHeap* Heap => State->Heap;

    public static ThreadState* State => (ThreadState*)Glue.ThreadState();

    private static ref CacheRegistry Caches => ref ProcessHeap.Slabs.Caches;

    /// <summary>Gives the thread a cache if it should have one. Call it with no lock held: it may allocate.</summary>
    public static void Attach()
    {
        ThreadState* state = State;
        if (state->Cache != null || state->ExitRounds != 0)
            return;

        state->Cache = Adopt(state);
        if (state->Cache == null)
            return;
        state->FastCache = Observer.IsOn ? null : state->Cache;
        AwaitExit(state);
    }

    /// <summary>
    /// The thread's heap, which its first call takes. Null if the thread is ending, or memory has run out.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static ThreadHeap* AttachHeap()
    {
        ThreadState* state = State;
        return state->Heap != null || state->ExitRounds != 0 ? state->Heap : AdoptHeap(state);
    }

    /// <summary>
    /// The thread's cache; or, for a thread that has left its own, an orphan until the lease is disposed.
    /// </summary>
    [MethodImpl(NoInlining)]
    public static Lease Borrow()
    {
        ThreadState* state = State;
        return state->Cache != null ? new Lease(state->Cache, null) : new Lease(Adopt(state), state);
    }

    private static ThreadCache* Adopt(ThreadState* state)
    {
        if (Caches.First == null)
            Kernel.PrepareFences();
        return Caches.Adopt(state, ProcessHeap.SlabsAddress);
    }

    [MethodImpl(NoInlining)]
    private static ThreadHeap* AdoptHeap(ThreadState* state)
    {
        state->Heap = ThreadFunctions.Heaps.Adopt(ref ProcessHeap.Started);
        AwaitExit(state);
        return state->Heap;
    }

    /// <summary>Asks libc for the key that tells of a thread's end. Call it with no lock held.</summary>
    public static void Prepare()
    {
        if (Interlocked.Exchange(ref s_isPrepared, true))
            return;

        uint key;
        bool hasKey = Libc.PthreadKeyCreate(&key, &OnExit) == 0;
        s_key = key;
        Volatile.Write(ref s_hasKey, hasKey);
    }

    private static void AwaitExit(ThreadState* state)
    {
        if (s_hasKey)
            _ = Libc.PthreadSetSpecific(s_key, state);
    }

    private static void OnExit(void* value)
    {
        var state = (ThreadState*)value;
        if (++state->ExitRounds < ExitRoundsBeforeLeaving)
        {
            AwaitExit(state);
            return;
        }

        ThreadCache* cache = state->Cache;
        state->Cache = state->FastCache = null;
        if (cache != null)
            Caches.Abandon(state, cache);
        if (state->Heap != null)
            ThreadHeaps.Abandon(state->Heap, ref ProcessHeap.Heap);
        state->Heap = null;
    }

    public readonly ref struct Lease(ThreadCache* cache, ThreadState* borrower)
    {
        /// <summary>Null if memory has run out.</summary>
        public ThreadCache* Cache { get; } = cache;

        public void Dispose()
        {
            if (borrower != null && Cache != null)
                Caches.Abandon(borrower, Cache);
        }
    }
}
