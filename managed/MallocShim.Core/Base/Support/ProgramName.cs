using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Support;

/// <summary>The kernel's name for the program: at most 15 bytes, padded with zeros.</summary>
[InlineArray(16)]
internal unsafe struct ProgramName
{
    private byte _first;

    public Text Text => Text.FromCString((byte*)Unsafe.AsPointer(ref _first));

    /// <summary>Call it in the main thread: other threads may have names of their own.</summary>
    public void Read() => Kernel.ReadThreadName((byte*)Unsafe.AsPointer(ref _first));
}
