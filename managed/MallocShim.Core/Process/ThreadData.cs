using MallocShim.Core.Heap;
using MallocShim.Core.Os;
using MallocShim.Core.Profiling;
using MallocShim.Core.Slabs;

namespace MallocShim.Core.Process;

/// <summary>A thread's storage in the glue, which hands it to each call. It starts as zeros.</summary>
internal unsafe struct ThreadData
{
    /// <summary>Requests below this may take the fast path. Zero while it is closed.</summary>
    public nuint FastLimit;

    /// <summary><see cref="Cache"/>, or null while frees may not take the fast path.</summary>
    public ThreadCache* FastCache;

    /// <summary>Its cache over the process heap, if any.</summary>
    public ThreadCache* Cache;

    /// <summary><see cref="Number"/>, or zero while calls to own heaps may not take the fast path.</summary>
    public nuint FastNumber;

    /// <summary>Null before its first call, and once it is ending.</summary>
    public ThreadRecord* Record;

    /// <summary>The record's number, or zero.</summary>
    public nuint Number;

    public Passage Passage;

    /// <summary>How often libc has said that the thread is ending.</summary>
    public uint ExitRounds;

    public Sampler Sampler;

    public static ThreadData* Current => (ThreadData*)Glue.ThreadData();

    /// <inheritdoc cref="ThreadRecord.Heap"/>
    public readonly ThreadHeap* Heap => Record != null ? Record->Heap : null;
}
