using System.Runtime.InteropServices;
using MallocShim.Cli.Launching;

namespace MallocShim.Cli.Checking.Building;

/// <summary>A temporary folder with the harness and the kit, for all that a check builds and writes.</summary>
internal sealed class Workspace : IDisposable
{
    private const string Harness = "harness/", Kit = "kit/";

    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("mallocshim-check-");
    private readonly PosixSignalRegistration[] _onSignals;
    private int _folders;

    public Workspace()
    {
        _onSignals =
        [
            .. Libc.RelayedSignals.Select(signal => PosixSignalRegistration.Create((PosixSignal)signal, _ => Remove())),
        ];
        Unpack(Harness, PathTo(Harness));
        UnpackKit(PathTo(Kit));

        // All that glibc's headers lack for a 32-bit build, on a machine without its 32-bit package.
        Directory.CreateDirectory(PathTo("kit/gnu"));
        File.WriteAllText(PathTo("kit/gnu/stubs-32.h"), "");
    }

    /// <summary>Writes the courses' headers and sources. A file that is there already stays.</summary>
    public static void UnpackKit(string folder) => Unpack(Kit, folder);

    /// <summary>A folder for one build and its runs, so that several can go on at once.</summary>
    public string NewFolder() => _folder.CreateSubdirectory($"{Interlocked.Increment(ref _folders)}").FullName;

    public string PathTo(string name) => Path.Combine(_folder.FullName, name);

    public bool Holds(string path) => path.StartsWith(_folder.FullName, StringComparison.Ordinal);

    /// <summary>A message without this folder's name, which means nothing to the user.</summary>
    public string Hide(string message) => message.Replace(_folder.FullName + "/", "");

    public void Dispose()
    {
        Array.ForEach(_onSignals, registration => registration.Dispose());
        Remove();
    }

    private static void Unpack(string prefix, string folder)
    {
        Directory.CreateDirectory(folder);
        foreach (string name in Resources.Names.Where(name => name.StartsWith(prefix, StringComparison.Ordinal)))
        {
            string path = Path.Combine(folder, Path.GetFileName(name));
            if (!File.Exists(path))
                File.WriteAllText(path, Resources.Read(name));
        }
    }

    private void Remove()
    {
        try
        {
            _folder.Delete(recursive: true);
        }
        catch (IOException)
        {
            // After a signal, a run may still be writing here.
        }
    }
}
