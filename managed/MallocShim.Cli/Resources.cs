namespace MallocShim.Cli;

/// <summary>The text files that are built into the command.</summary>
internal static class Resources
{
    public static string[] Names => typeof(Resources).Assembly.GetManifestResourceNames();

    public static string Read(string name)
    {
        using var reader = new StreamReader(typeof(Resources).Assembly.GetManifestResourceStream(name)!);
        return reader.ReadToEnd();
    }
}
