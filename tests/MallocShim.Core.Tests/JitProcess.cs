using System.Runtime.InteropServices;
using MallocShim.Core.Base.Os;
using MallocShim.Testing;

namespace MallocShim.Core.Tests;

/// <summary>Gives the core under the JIT the C glue that it needs, and starts it as the libraries do.</summary>
[SetUpFixture]
internal sealed unsafe class JitProcess
{
    [OneTimeSetUp]
    public void Start()
    {
        nint glue = NativeLibrary.Load(
            CCompiler.Build(
                "../native/glue_os.c", Repository.PathTo("native", "glue_checker.c"), "-O2", "-shared", "-fPIC"));
        NativeLibrary.SetDllImportResolver(typeof(Glue).Assembly, (name, _, _) => name == "glue" ? glue : 0);
        Threads.Watch((byte*)NativeLibrary.GetExport(NativeLibrary.Load("libc.so.6"), "__libc_single_threaded"));
        Pages.ReadSize();
        Clock.Prepare();
    }
}
