namespace MallocShim.Cli.Launching;

internal static class RegularFile
{
    /// <summary>The file that a path leads to; null for a pipe or a device, which reading might never end.</summary>
    public static FileInfo? At(string path) =>
        File.Exists(path) && (File.ResolveLinkTarget(path, returnFinalTarget: true) ?? new FileInfo(path))
            is FileInfo { Exists: true, Length: > 0 } file
            ? file
            : null;
}
