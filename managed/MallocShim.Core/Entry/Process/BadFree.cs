using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Heaps.Inspection;

namespace MallocShim.Core.Entry.Process;

/// <summary>What happens when a program frees or resizes a pointer that is not a live block.</summary>
internal static unsafe class BadFree
{
    /// <summary>Reports a bad pointer that was passed to the process heap.</summary>
    [MethodImpl(NoInlining)]
    public static void Report(Text function, void* pointer) => Report(function, pointer, Explain(pointer));

    /// <summary>Writes one line, and aborts unless <c>MALLOCSHIM_ON_ERROR</c> says otherwise.</summary>
    [MethodImpl(NoInlining)]
    public static void Report(Text function, void* pointer, Text cause)
    {
        Writer.OpenMessage(out Writer line);
        line.Put(function).Put('(').PutAddress(pointer).Put("): "u8).Put(cause).EndLine();
        Act(ErrorAction.Abort);
    }

    /// <inheritdoc cref="Inspector.Explain"/>
    public static Text Explain(void* pointer)
    {
        using var quiet = Annotations.SuppressReports();
        using var pass = ForkBarrier.Enter(ThreadData.Current);
        return pass.IsDirect
            ? Inspector.Explain(ref ProcessHeap.Allocator, ThreadData.Current->Cache, pointer)
            : "double free or foreign pointer: it is not a live block"u8;
    }

    /// <summary>Takes the action that <c>MALLOCSHIM_ON_ERROR</c> names, or else the given one.</summary>
    public static void Act(ErrorAction usual) => (ProcessHeap.Options.OnError ?? usual).Take();
}
