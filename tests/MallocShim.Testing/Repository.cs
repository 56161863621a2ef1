namespace MallocShim.Testing;

/// <summary>Places in the checkout that the running tests or benchmarks were built from.</summary>
public static class Repository
{
    public static string Root { get; } = FindRoot();

    public static string PathTo(params string[] parts) => Path.Combine([Root, .. parts]);

    /// <summary>The <c>dist</c> folder, or a file in it. <c>DIST_UNDER_TEST</c> names another folder.</summary>
    public static string Dist(string name = "")
    {
        string path = PathTo(Environment.GetEnvironmentVariable("DIST_UNDER_TEST") ?? "dist", name);
        return Path.Exists(path) ? path : throw new FileNotFoundException($"{path} is missing: run ./build.sh first.");
    }

    private static string FindRoot()
    {
        for (var folder = new DirectoryInfo(AppContext.BaseDirectory); folder != null; folder = folder.Parent)
        {
            if (File.Exists(Path.Combine(folder.FullName, "MallocShim.sln")))
                return folder.FullName;
        }
        throw new DirectoryNotFoundException($"No MallocShim.sln above {AppContext.BaseDirectory}.");
    }
}
