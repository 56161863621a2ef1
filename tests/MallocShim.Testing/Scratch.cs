namespace MallocShim.Testing;

/// <summary>Temporary folders outside the checkout, removed when the process exits.</summary>
public static class Scratch
{
    private static readonly DirectoryInfo s_root = Directory.CreateTempSubdirectory("mallocshim-");
    private static int s_count;

    static Scratch() => AppDomain.CurrentDomain.ProcessExit += (_, _) => s_root.Delete(recursive: true);

    public static string NewFolder() => s_root.CreateSubdirectory($"{Interlocked.Increment(ref s_count)}").FullName;

    /// <summary>The path for a file in a new folder.</summary>
    public static string NewPath(string name) => Path.Combine(NewFolder(), name);

    public static string NewFile(string name, string text)
    {
        string path = NewPath(name);
        File.WriteAllText(path, text);
        return path;
    }
}
