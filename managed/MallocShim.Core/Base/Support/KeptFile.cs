using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Support;

/// <summary>
/// A descriptor that the library holds inside someone else's program. It sits on a high number, out of the program's
/// way, and remembers its file: the program may close every descriptor and reuse the number.
/// </summary>
/// <remarks>
/// An open takes the lowest free number, which another thread may be about to use. So files are opened at start-up and
/// in a new child, and among threads only to replace one that was lost.
/// </remarks>
internal unsafe struct KeptFile
{
    // In milliseconds. It is the census's period, so a program that closes everything once loses no figure.
    private const long FirstWait = 1000;

    private int _file;
    private Files.Identity _identity;
    private long _mayReopenAt;
    private long _wait;

    /// <summary>The descriptor; or -1 if it is closed, or now refers to another file.</summary>
    public readonly int Descriptor => Find(out _);

    /// <summary>The same, with the file's state.</summary>
    public readonly int Find(out Files.State state)
    {
        state = default;
        return _file > 0 && Is(_file, _identity, out state) ? _file : -1;
    }

    /// <summary>
    /// Whether a lost file may be opened again now. Among threads, the wait doubles with each yes, so a program that
    /// keeps closing it sees ever fewer opens.
    /// </summary>
    public bool TakeTurnToReopen()
    {
        if (Threads.IsAlone)
            return true;
        long now = Clock.Now;
        if (now < _mayReopenAt)
            return false;
        _wait = Math.Max(FirstWait, 2 * _wait);
        _mayReopenAt = now + _wait;
        return true;
    }

    /// <summary>Keeps a copy of a descriptor.</summary>
    public void Keep(int file)
    {
        _file = Files.DuplicateHigh(file);
        _identity = Files.Identify(_file, out _);
    }

    /// <summary>
    /// Takes over the result of opening a path: keeps a duplicate, and closes the original. Another thread may have
    /// put a file of its own on that number meanwhile, and such a file is neither kept nor closed.
    /// </summary>
    /// <returns>Zero or an error, which for a negative descriptor is the open's.</returns>
    public int Adopt(int file, byte* path)
    {
        if (file < 0)
            return -file;

        // An emulator's /proc files differ from their paths, so the path is asked only if there can be another thread.
        bool isAlone = Threads.IsAlone || Threads.CallerIsForking;
        Keep(file);
        Files.Identity opened = isAlone ? Files.Identify(file, out _) : Files.Identify(path);
        if (Is(file, opened, out _))
            Files.Close(file);
        if (_file < 0)
            return -_file;
        if (Is(_file, opened, out _))
            return 0;
        Close();
        return Errno.BadFile;
    }

    public void Close()
    {
        if (Descriptor >= 0)
            Files.Close(_file);
        _file = 0;
    }

    private static bool Is(int file, Files.Identity wanted, out Files.State state) =>
        Files.Identify(file, out state) is var now && now.Device == wanted.Device && now.Inode == wanted.Inode
        && (now.Device | now.Inode) != 0;
}
