using System.ComponentModel;
using System.Runtime.InteropServices;

namespace MallocShim.Cli;

/// <summary>Knows when the command has run out of memory, and says so without needing more.</summary>
internal static partial class OutOfMemory
{
    private const int StandardError = 2;
    private const int NoMemory = 12;

    private static int s_explanations;

    /// <summary>A task or a static constructor wraps what it throws.</summary>
    public static bool Caused(Exception? error) =>
        error is OutOfMemoryException or Win32Exception { NativeErrorCode: NoMemory }
        || (error != null && Caused(error.InnerException));

    /// <summary>It avoids <see cref="Console"/>, whose first write starts a thread.</summary>
    /// <returns>The exit status.</returns>
    public static int Explain()
    {
        ReadOnlySpan<byte> line =
            "mallocshim: out of memory: this needs more than the machine, or a limit such as ulimit's, allows.\n"u8;

        // Several threads may run out together.
        if (Interlocked.Increment(ref s_explanations) == 1)
            _ = write(StandardError, line, line.Length);
        return UserError.BadInput;
    }

    [LibraryImport("libc")]
    private static partial nint write(int file, ReadOnlySpan<byte> bytes, nint count);
}
