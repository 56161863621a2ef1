using System.Diagnostics.CodeAnalysis;
using System.Runtime.InteropServices;

namespace MallocShim;

/// <summary>The exceptions for what the native library reports.</summary>
internal static unsafe class Errors
{
    [
        SuppressMessage(
            "Usage", "CA2201", Justification = "NativeMemory throws the same, and callers catch it by that name."),
    ]
    public static OutOfMemoryException OutOfMemory(string message) => new(message);

    public static OutOfMemoryException Exhausted(nuint byteCount) =>
        OutOfMemory($"The heap cannot supply {byteCount} bytes: it has reached its limit, or the system's.");

    public static ArgumentException BadPointer(void* ptr, byte* cause) =>
        new($"0x{(nuint)ptr:x} is not a live block: {Marshal.PtrToStringUTF8((nint)cause)}.", nameof(ptr));
}
