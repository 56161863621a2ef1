using System.Runtime.Intrinsics.X86;
using MallocShim.Core.Tools.Profiling;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>The <c>ucontext_t</c> that a signal handler is given. The indexes are in words.</summary>
internal readonly unsafe struct SavedRegisters
{
    private const nuint WriteBit = 2, StackSegment = 12, GeneralProtection = 13;

    /// <summary>How many general registers there are.</summary>
    public static int Count => X86Base.IsSupported ? 16 : 31;

    public nuint* General => Words + (X86Base.IsSupported ? 5 : 23);

    /// <summary>The faulting instruction.</summary>
    public nuint Code => Words[X86Base.IsSupported ? 21 : 55];

    /// <summary>Whether the fault is of the kind for which x86-64 does not give the address.</summary>
    public bool HasNoAddress => X86Base.IsSupported && Words[25] is StackSegment or GeneralProtection;

    public Touch Touch => !X86Base.IsSupported ? Touch.Access : (Words[24] & WriteBit) != 0 ? Touch.Write : Touch.Read;

    private nuint* Words => (nuint*)Unsafe.AsPointer(in this);

    public void Unwind(CallStack* stack)
    {
        if (X86Base.IsSupported)
            stack->CaptureAt(Code, stack: Words[20], frame: Words[15], link: 0);
        else
            stack->CaptureAt(Code, stack: Words[54], frame: Words[52], link: Words[53]);
    }
}
