using MallocShim.Core.Os;

namespace MallocShim.Core.Support;

/// <summary>
/// A descriptor that the library holds inside someone else's program. It sits on a high number, out of the program's
/// way, and remembers its file: the program may close every descriptor and reuse the number.
/// </summary>
internal struct KeptFile
{
    private int _file;
    private Files.Identity _identity;

    /// <summary>The descriptor; or -1 if it is closed, or now refers to another file.</summary>
    public readonly int Descriptor => Find(out _);

    /// <summary>The same, with the file's length.</summary>
    public readonly int Find(out nuint length)
    {
        length = 0;
        return _file > 0 && Files.Identify(_file, out length) is var now && now.Device == _identity.Device
            && now.Inode == _identity.Inode
            ? _file
            : -1;
    }

    /// <summary>Keeps a copy of a descriptor.</summary>
    public void Keep(int file)
    {
        _file = Files.DuplicateHigh(file);
        _identity = Files.Identify(_file, out _);
    }

    /// <summary>
    /// Takes over the result of an open: keeps a duplicate, and closes the original. Returns zero or an error, which
    /// for a negative descriptor is the open's.
    /// </summary>
    public int Adopt(int file)
    {
        if (file < 0)
            return -file;
        Keep(file);
        Files.Close(file);
        return _file < 0 ? Errno.TooManyFiles : 0;
    }

    public void Close()
    {
        if (Descriptor >= 0)
            Files.Close(_file);
        _file = 0;
    }
}
