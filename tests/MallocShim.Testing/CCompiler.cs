using System.Collections.Concurrent;

namespace MallocShim.Testing;

/// <summary>Builds the C programs under <c>tests/</c>, each combination of flags once.</summary>
public static class CCompiler
{
    private static readonly ConcurrentDictionary<string, Lazy<string>> s_built = new();

    public static string[] Strict { get; } = ["-Wall", "-Wextra", "-Werror"];

    /// <summary>The flags of the course's Makefiles.</summary>
    public static string[] CourseFlags => ["-O3", "-fPIC", .. LinkWith("mymalloc"), "-lrt"];

    public static string[] LinkWith(string library) =>
        [$"-I{Repository.Dist()}", $"-L{Repository.Dist()}", $"-Wl,-rpath={Repository.Dist()}", $"-l{library}"];

    /// <summary>Compiles a file, named from <c>tests/</c>, and gives the path of the result.</summary>
    public static string Build(string source, params string[] flags) => BuildWith("gcc", source, flags);

    /// <inheritdoc cref="Build"/>
    public static string BuildWith(string compiler, string source, string[] flags) =>
        s_built.GetOrAdd(string.Join(' ', [compiler, source, .. flags]), _ => new Lazy<string>(() =>
        {
            string output = Scratch.NewPath(Path.GetFileNameWithoutExtension(source));
            new Command(compiler, [.. Strict, Repository.PathTo("tests", source), .. flags, "-o", output]).Succeed();
            return output;
        })).Value;
}
