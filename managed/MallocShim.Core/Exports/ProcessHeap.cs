using System.Runtime;
using MallocShim.Core.Blocks;
using MallocShim.Core.Diagnostics;
using MallocShim.Core.Heap;
using MallocShim.Core.Os;

namespace MallocShim.Core.Exports;

/// <summary>The one heap behind the exported functions, and its part in the life of the process.</summary>
internal static unsafe class ProcessHeap
{
    private const nuint SecureExecution = 23; // AT_SECURE

    public static SharedHeap Heap;
    public static Options Options;

    private static bool s_started;

    /// <summary>The heap, started if it was not: a call may come before any constructor has run.</summary>
    public static ref SharedHeap Started
    {
        get
        {
            if (!Volatile.Read(ref s_started))
                Start();
            return ref Heap;
        }
    }

    [RuntimeExport("core_start"), MethodImpl(NoInlining)]
    public static void Start()
    {
        Threads.Watch(Glue.SingleThreadedFlag());
        using var held = Heap.Lock.Enter();
        if (s_started)
            return;

        // A set-uid program must not take orders from its caller's environment.
        if (Libc.GetAuxiliaryValue(SecureExecution) == 0)
            Options.Read(Glue.Environment());
        Heap.Blocks.Open(Options.Source, Seal.Create(Unsafe.AsPointer(ref Heap)));
        Heap.Blocks.Territory.HugePages.Allowed = !Options.HugePagesOff;
        Volatile.Write(ref s_started, true);
    }

    /// <summary>Holds the heap still, so that the child inherits it whole.</summary>
    [RuntimeExport("core_before_fork")]
    public static void BeforeFork()
    {
        Started.Lock.Acquire();
        Threads.BeginFork();
    }

    [RuntimeExport("core_after_fork")]
    public static void AfterFork()
    {
        Threads.EndFork();
        Heap.Lock.Release();
    }

    /// <summary>Reports a pointer that is no live block, and stops the program unless told to go on.</summary>
    [MethodImpl(NoInlining)]
    public static void Refuse(Text function, void* pointer)
    {
        Text cause;
        using (Heap.Lock.Enter())
            cause = Misuse.Explain(ref Heap.Blocks, pointer);

        Writer.OpenMessage(out Writer line);
        line.Put(function).Put('(').PutAddress(pointer).Put("): "u8).Put(cause).EndLine();
        if (Options.OnError == ErrorAction.Abort)
            Libc.Abort();
    }
}
