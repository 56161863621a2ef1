using System.Runtime.InteropServices;

namespace MallocShim.Cli.Launching;

/// <summary>The files that come with the command, and how to name things to the library and the loader.</summary>
internal static class Installation
{
    public static string Library => Find("libmallocshim.so");

    public static string CourseLibrary => Find("libmymalloc.so");

    public static string Measurer
    {
        get
        {
            // A NuGet package does not keep the mode.
            string path = Find("mallocshim-measure");
            if (!Libc.CanRun(path))
                File.SetUnixFileMode(path, File.GetUnixFileMode(path) | UnixFileMode.UserExecute);
            return path;
        }
    }

    /// <summary>The variables that put a library before whatever is preloaded already.</summary>
    public static Dictionary<string, string> Preloading(string library)
    {
        if (library.AsSpan().IndexOfAny(": ") < 0)
            return new() { ["LD_PRELOAD"] = Before("LD_PRELOAD", library) };

        // LD_PRELOAD has no way to quote a space, but the search path may hold one.
        return library.AsSpan().IndexOfAny(":;") < 0 && !Path.GetFileName(library).Contains(' ')
            ? new()
            {
                ["LD_PRELOAD"] = Before("LD_PRELOAD", Path.GetFileName(library)),
                ["LD_LIBRARY_PATH"] = Before("LD_LIBRARY_PATH", Path.GetDirectoryName(library)!),
            }
            : throw new UserError(
                $"the loader cannot preload {library}: move it to a path without a colon or a space.");
    }

    /// <summary>
    /// A path as <c>MALLOCSHIM_STATS</c> and <c>MALLOCSHIM_TRACE</c> take it, the same from any folder.
    /// </summary>
    public static string AsPattern(string path) => Path.GetFullPath(path).Replace("%", "%%");

    private static string Before(string variable, string first) =>
        Environment.GetEnvironmentVariable(variable) is { Length: > 0 } rest ? $"{first}:{rest}" : first;

    private static string Find(string name)
    {
        string system = Executable.CommandIsForMusl ? "linux-musl" : "linux";
        string runtime = $"{system}-{RuntimeInformation.ProcessArchitecture.ToString().ToLowerInvariant()}";
        string[] places =
        [
            Path.Combine(AppContext.BaseDirectory, name),
            Path.Combine(AppContext.BaseDirectory, "runtimes", runtime, "native", name),
        ];
        return places.FirstOrDefault(File.Exists)
            ?? throw new UserError(
                $"{name} is missing from {AppContext.BaseDirectory}, where it belongs beside the command.");
    }
}
