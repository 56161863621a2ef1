namespace MallocShim.Core.Base.Os;

/// <summary>The calling thread's <c>errno</c>.</summary>
internal static unsafe class Errno
{
    public const int NoSuchFile = 2;
    public const int Interrupted = 4;
    public const int BadFile = 9;
    public const int TryAgain = 11;
    public const int NoMemory = 12;
    public const int NoSuchDevice = 19;
    public const int Invalid = 22;
    public const int TooManyFiles = 24;
    public const int FileTooLarge = 27;
    public const int NameTooLong = 36;
    public const int NotImplemented = 38;
    public const int Refused = 111;
    public const int StaleFile = 116;

    public static int Value
    {
        get => *Libc.ErrnoLocation();
        set => *Libc.ErrnoLocation() = value;
    }

    /// <summary>
    /// The usual words for an error that opening or writing a file, or starting a thread, can give; or none.
    /// <c>strerror</c> would translate them, and may allocate to do so.
    /// </summary>
    public static ReadOnlySpan<byte> Describe(int code) => code switch
    {
        1 => "Operation not permitted"u8,
        NoSuchFile => "No such file or directory"u8,
        5 => "Input/output error"u8,
        6 => "No such device or address"u8,
        BadFile => "Bad file descriptor"u8,
        TryAgain => "Resource temporarily unavailable"u8,
        NoMemory => "Cannot allocate memory"u8,
        13 => "Permission denied"u8,
        NoSuchDevice => "No such device"u8,
        20 => "Not a directory"u8,
        21 => "Is a directory"u8,
        Invalid => "Invalid argument"u8,
        23 => "Too many open files in system"u8,
        TooManyFiles => "Too many open files"u8,
        26 => "Text file busy"u8,
        FileTooLarge => "File too large"u8,
        28 => "No space left on device"u8,
        29 => "Illegal seek"u8,
        30 => "Read-only file system"u8,
        32 => "Broken pipe"u8,
        NameTooLong => "File name too long"u8,
        NotImplemented => "Function not implemented"u8,
        40 => "Too many levels of symbolic links"u8,
        StaleFile => "Stale file handle"u8,
        122 => "Disk quota exceeded"u8,
        _ => default,
    };

    /// <summary>Restores <c>errno</c> when the result is disposed: <c>free</c> must not change it.</summary>
    public static Saved Preserve() => new(Value);

    /// <summary>Sets <c>errno</c>, and gives the null that a failed allocation returns.</summary>
    [MethodImpl(NoInlining)]
    public static void* Fail(int code)
    {
        Value = code;
        return null;
    }

    /// <summary>Sets <c>errno</c>, and gives the -1 that other failed calls return.</summary>
    public static int FailWithStatus(int code)
    {
        Value = code;
        return -1;
    }

    public readonly ref struct Saved(int value)
    {
        public void Dispose() => Value = value;
    }
}
