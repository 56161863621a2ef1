using System.Runtime.InteropServices;

namespace MallocShim.Native;

/// <summary>Finds the native library, or says why this platform has none.</summary>
internal static class Loader
{
    public const string Library = "libmymalloc.so";

    private const string Needs = "MallocShim needs Linux with glibc 2.28 or later or with musl, on x86-64 or arm64";

    private static readonly Lazy<nint> s_library = new(Load);

    /// <summary>Makes the imports of <see cref="NativeMethods"/> come here.</summary>
    public static void Prepare() =>
        NativeLibrary.SetDllImportResolver(typeof(Loader).Assembly, (_, _, _) => s_library.Value);

    public static nint AddressOf(string function) => NativeLibrary.GetExport(s_library.Value, function);

    /// <summary>The runtime identifier whose library fits.</summary>
    internal static string RuntimeFor(bool isLinux, Architecture architecture, string system) =>
        (isLinux, architecture) switch
        {
            (true, Architecture.X64) => "linux-x64",
            (true, Architecture.Arm64) => "linux-arm64",
            _ => throw new PlatformNotSupportedException($"{Needs}. This is {system} on {architecture}."),
        };

    private static nint Load()
    {
        string runtime = RuntimeFor(
            OperatingSystem.IsLinux(), RuntimeInformation.ProcessArchitecture, RuntimeInformation.OSDescription);

        // A preloaded libmallocshim has the process heap, and the program break. A second copy would have its own.
        // One that lacks the newest function is too old to use.
        nint program = NativeLibrary.GetMainProgramHandle();
        if (NativeLibrary.TryGetExport(program, nameof(NativeMethods.mallocshim_heap_trim), out _))
            return program;

        // Each C library's loader refuses the other's file.
        foreach (string folder in (string[])[runtime, runtime.Replace("linux", "linux-musl")])
        {
            string path = Path.Combine(AppContext.BaseDirectory, "runtimes", folder, "native", Library);
            if (NativeLibrary.TryLoad(path, out nint packed))
                return packed;
        }

        try
        {
            return NativeLibrary.Load(Library, typeof(Loader).Assembly, null);
        }
        catch (DllNotFoundException missing)
        {
            throw new PlatformNotSupportedException(
                $"{Needs}, and {Library} for {runtime} beside the program. It could not be loaded.", missing);
        }
    }
}
