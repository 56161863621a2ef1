using MallocShim.Core.Tools.Profiling;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>
/// What an ending thread leaves in its thread-local storage, for the search for leaks. libc keeps the thread's stack
/// for another, and its dead frames would hide what the thread lost. A thread that takes the stack over clears this.
/// </summary>
internal unsafe struct EndedStack
{
    // The command's Roots has it too.
    private const ulong Mark = 0x6B63617453646E45;

    /// <summary>The mark XOR its own address, by which the command finds it.</summary>
    public ulong Seal;

    /// <summary>Every frame lay below this.</summary>
    public byte* Top;

    [MethodImpl(NoInlining)]
    public void Set(ref StackBounds bounds)
    {
        CallStack stack;
        (&stack)->Capture(ref bounds);
        Top = stack.Outermost;
        Seal = Mark ^ (ulong)Unsafe.AsPointer(ref this);
    }
}
