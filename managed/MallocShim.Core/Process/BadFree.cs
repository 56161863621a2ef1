using MallocShim.Core.Inspection;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Process;

/// <summary>What happens when a program frees or resizes a pointer that is no live block.</summary>
internal static unsafe class BadFree
{
    /// <summary>Reports one that was given to the process heap.</summary>
    [MethodImpl(NoInlining)]
    public static void Report(Text function, void* pointer) => Report(function, pointer, Explain(pointer));

    /// <summary>Writes one line, and stops the program unless told to go on.</summary>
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
        using var quiet = Checker.KeepQuiet();
        return Inspector.Explain(ref ProcessHeap.Allocator, ThreadData.Current->Cache, pointer);
    }

    /// <summary>Does what the user asked for after a bad free, or else the usual.</summary>
    public static void Act(ErrorAction usual) => (ProcessHeap.Options.OnError ?? usual).Take();
}
