using MallocShim.Core.Base.Os;
using MallocShim.Core.Courses.Heap;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Tools.Guarding;
using MallocShim.Core.Tools.Profiling;

namespace MallocShim.Core.Entry.Process;

/// <summary>
/// A thread's thread-local storage, which the glue passes to each call. Only that thread touches it, and it starts as
/// zeros, but for <see cref="FreeCache"/>. The layout must match <c>thread_data</c> in <c>glue.h</c>.
/// </summary>
internal unsafe struct ThreadData
{
    /// <summary>Requests below this may take the fast path. Zero while that path is closed.</summary>
    public nuint FastLimit;

    /// <summary><see cref="Cache"/>, or null while frees may not take the fast path.</summary>
    public ThreadCache* FastCache;

    /// <summary>The same, but with <see cref="ThreadCache.Absent"/> in place of null.</summary>
    public ThreadCache* FreeCache;

    /// <summary>The thread's cache over the process heap, if any.</summary>
    public ThreadCache* Cache;

    /// <summary><see cref="Number"/>, or zero while calls to own heaps may not take the fast path.</summary>
    public nuint FastNumber;

    /// <summary>Null before the thread's first call, and again once the thread is exiting.</summary>
    public ThreadRecord* Record;

    /// <summary>The record's number, or zero.</summary>
    public nuint Number;

    public Passage Passage;

    /// <summary>How many times libc has run our thread-exit destructor.</summary>
    public uint ExitRounds;

    public Sampler Sampler;
    public EndedStack EndedStack;

    public static ThreadData* Current => (ThreadData*)Glue.ThreadData();

    /// <inheritdoc cref="ThreadRecord.Heap"/>
    public readonly ThreadHeap* Heap => Record != null ? Record->Heap : null;
}
