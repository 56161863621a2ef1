namespace MallocShim.Core.Base.Os;

/// <summary>The calling thread's <c>errno</c>.</summary>
internal static unsafe class Errno
{
    public const int Interrupted = 4;
    public const int BadFile = 9;
    public const int TryAgain = 11;
    public const int NoMemory = 12;
    public const int NoSuchDevice = 19;
    public const int Invalid = 22;
    public const int TooManyFiles = 24;
    public const int FileTooLarge = 27;
    public const int NameTooLong = 36;
    public const int StaleFile = 116;

    public static int Value
    {
        get => *Libc.ErrnoLocation();
        set => *Libc.ErrnoLocation() = value;
    }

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
