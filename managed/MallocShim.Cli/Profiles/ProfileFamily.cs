using MallocShim.Cli.Launching;

namespace MallocShim.Cli.Profiles;

/// <summary>The profiles that other processes wrote under the same name, as a restarted service does.</summary>
internal static class ProfileFamily
{
    private const int MostNamed = 3;

    /// <summary>Nothing, or a sentence that names those that began after this one's last sample.</summary>
    public static string[] WarningsOfNewerFiles(Profile profile)
    {
        if (RegularFile.At(profile.Path) == null)
            return [];
        long last = profile.StartUnixMilliseconds + profile.Milliseconds ?? WrittenAt(profile.Path);
        string[] newer =
        [
            .. from path in OutputFamily.RelativesOf(profile.Path)
               let start = StartOf(path)
               where start >= last
               orderby start descending
               select path,
        ];
        string more = newer.Length > MostNamed ? $" and {newer.Length - MostNamed} more" : "";
        return newer.Length == 0
            ? []
            : [$"later processes have written newer profiles: {string.Join(", ", newer.Take(MostNamed))}{more}."];
    }

    /// <summary>Version 1 has no start, so the file's time stands for it.</summary>
    private static long? StartOf(string path)
    {
        try
        {
            return ProfileReader.Read(path, withStacks: false).StartUnixMilliseconds ?? WrittenAt(path);
        }
        catch (Exception error) when (UserError.Covers(error))
        {
            return null; // The user did not ask about this file.
        }
    }

    private static long WrittenAt(string path) =>
        new DateTimeOffset(File.GetLastWriteTimeUtc(path)).ToUnixTimeMilliseconds();
}
