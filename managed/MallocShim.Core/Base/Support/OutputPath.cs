using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Support;

/// <summary>
/// The name of a file to write later, with <c>%p</c> for the process id. It is copied and made absolute at once,
/// because the program may overwrite its environment or change directory.
/// </summary>
internal unsafe struct OutputPath
{
    private const int Capacity = 4096; // PATH_MAX

    private int _directoryLength;
    private int _length;
    private int _setBy;
    private Storage _storage;

    // Not a local, because a frame of a page or more needs the runtime's stack probe.
    private Storage _expanded;

    public readonly bool IsSet => _length != 0;

    public Text Pattern => new((byte*)Unsafe.AsPointer(ref _storage), _length);

    /// <summary>The name that <see cref="Expand"/> last made. It is zero-terminated.</summary>
    public Text LastName => Text.FromCString((byte*)Unsafe.AsPointer(ref _expanded));

    /// <summary>Whether <see cref="Expand"/> has met a <c>%p</c>.</summary>
    public bool HasProcessId { get; private set; }

    /// <summary>Whether this process was forked from the one that read the name.</summary>
    public readonly bool IsInherited => _setBy != Kernel.ProcessId;

    /// <summary>
    /// If this is above 0, the name ends in <c>.copy</c> and this number, so that no two <see cref="Copies"/> of the
    /// library share a file.
    /// </summary>
    public uint CopyNumber { get; set; }

    /// <returns>False if the path is too long.</returns>
    public bool Set(Text pattern)
    {
        byte* start = Pattern.Start;
        _directoryLength = 0;
        _setBy = Kernel.ProcessId;
        if (pattern[0] != '/' && Files.CurrentDirectory(start, Capacity))
        {
            _directoryLength = Text.FromCString(start).Length + 1;
            start[_directoryLength - 1] = (byte)'/';
        }

        if (_directoryLength + pattern.Length >= Capacity)
            return false;
        Bytes.Copy(pattern.Start, start + _directoryLength, (nuint)pattern.Length);
        _length = _directoryLength + pattern.Length;
        return true;
    }

    /// <summary>Creates or empties the file that <see cref="Expand"/> last named.</summary>
    /// <returns>Zero, or an error.</returns>
    public int Create(ref KeptFile file) => file.Adopt(Files.Create(LastName.Start), LastName.Start);

    /// <summary>
    /// Expands the pattern into <see cref="LastName"/>. With <c>addProcessId</c>, appends a dot and the process id.
    /// </summary>
    /// <returns>Zero, or an error.</returns>
    public int Expand(bool addProcessId)
    {
        var path = (byte*)Unsafe.AsPointer(ref _expanded);
        int length = 0;
        Text pattern = Pattern;
        for (int i = 0; i < pattern.Length; i++)
        {
            if (length >= Capacity - 40)
                return Errno.NameTooLong;

            bool isEscape = i >= _directoryLength && pattern[i] == '%' && i + 1 < pattern.Length
                && pattern[i + 1] is (byte)'p' or (byte)'%';
            bool isProcessId = isEscape && pattern[++i] == 'p';
            HasProcessId |= isProcessId;
            if (isProcessId)
                length += PutDigits(path + length, Kernel.ProcessId);
            else
                path[length++] = pattern[i];
        }

        if (CopyNumber != 0)
            length += PutEnding(path + length, ".copy"u8, (int)CopyNumber);
        if (addProcessId)
            length += PutEnding(path + length, "."u8, Kernel.ProcessId);
        path[length] = 0;
        return 0;
    }

    private static int PutEnding(byte* place, Text start, int number)
    {
        Bytes.Copy(start.Start, place, (nuint)start.Length);
        return start.Length + PutDigits(place + start.Length, number);
    }

    private static int PutDigits(byte* place, int value)
    {
        int before = value >= 10 ? PutDigits(place, value / 10) : 0;
        place[before] = (byte)('0' + (value % 10));
        return before + 1;
    }

    [InlineArray(Capacity)]
    private struct Storage
    {
        private byte _first;
    }
}
