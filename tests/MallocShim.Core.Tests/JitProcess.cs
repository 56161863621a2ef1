using System.Runtime.InteropServices;
using MallocShim.Core.Os;

namespace MallocShim.Core.Tests;

/// <summary>Does for the core under the JIT what the C glue does in the libraries.</summary>
[SetUpFixture]
internal sealed unsafe class JitProcess
{
    [OneTimeSetUp]
    public void WatchThreads() =>
        Threads.Watch((byte*)NativeLibrary.GetExport(NativeLibrary.Load("libc.so.6"), "__libc_single_threaded"));
}
