using System.Reflection;
using System.Runtime.InteropServices;

namespace MallocShim.Native;

/// <summary>Finds the native library, or says why this platform has none.</summary>
internal static class Loader
{
    public const string Library = "libmymalloc.so";

    private const string Needs = "MallocShim needs Linux with glibc 2.34 or later, on x86-64 or arm64";

    static Loader() => NativeLibrary.SetDllImportResolver(typeof(Loader).Assembly, Resolve);

    /// <summary>Runs the static constructor. Call it before the first native call.</summary>
    public static void Prepare()
    {
    }

    /// <summary>The runtime identifier whose library fits.</summary>
    internal static string RuntimeFor(bool isLinux, Architecture architecture, string system) => (isLinux, architecture) switch
    {
        (true, Architecture.X64) => "linux-x64",
        (true, Architecture.Arm64) => "linux-arm64",
        _ => throw new PlatformNotSupportedException($"{Needs}. This is {system} on {architecture}."),
    };

    private static nint Resolve(string name, Assembly assembly, DllImportSearchPath? searchPath)
    {
        string runtime = RuntimeFor(OperatingSystem.IsLinux(), RuntimeInformation.ProcessArchitecture, RuntimeInformation.OSDescription);

        // A preloaded libmallocshim has the process heap, and the program break. A second copy would have its own.
        nint program = NativeLibrary.GetMainProgramHandle();
        if (NativeLibrary.TryGetExport(program, nameof(NativeMethods.mallocshim_heap_create), out _))
            return program;
        if (NativeLibrary.TryLoad(Path.Combine(AppContext.BaseDirectory, "runtimes", runtime, "native", name), out nint packed))
            return packed;

        try
        {
            return NativeLibrary.Load(name, assembly, searchPath);
        }
        catch (DllNotFoundException missing)
        {
            throw new PlatformNotSupportedException($"{Needs}, and {name} for {runtime} beside the program. It could not be loaded.", missing);
        }
    }
}
