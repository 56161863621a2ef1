using System.Runtime.InteropServices;

namespace MallocShim.Cli.Launching;

/// <summary>
/// What .NET has no call for: to become another program, and to start one with words that are not UTF-8.
/// </summary>
internal static unsafe partial class Libc
{
    public const int Interrupt = 2;
    public const int Quit = 3;

    private const int Ignore = 1;
    private const int Executable = 1;
    private const int Writable = 2;
    private const int BrokenPipe = 13;
    private const int Interrupted = 4;
    private const int AnyChild = -1;
    private const int NoHang = 1;

    /// <summary>Those two, <c>SIGHUP</c>, <c>SIGUSR1</c>, <c>SIGUSR2</c> and <c>SIGTERM</c>.</summary>
    public static int[] RelayedSignals => [Interrupt, Quit, 1, 10, 12, 15];

    private static byte** Environment =>
        *(byte***)NativeLibrary.GetExport(NativeLibrary.GetMainProgramHandle(), "environ");

    public static bool CanRun(string path) => access(path, Executable) == 0 && File.Exists(path);

    public static bool CanWrite(string path) => access(path, Writable) == 0;

    /// <summary>Whether running a file would change the user or the group, or grant capabilities.</summary>
    public static bool GainsPrivileges(string path)
    {
        const int CurrentFolder = -100, UserAndGroup = 0x18, UserField = 5, GroupField = 6;
        uint* status = stackalloc uint[64];
        UnixFileMode mode = File.GetUnixFileMode(path);
        return statx(CurrentFolder, path, 0, UserAndGroup, status) == 0
            && ((mode.HasFlag(UnixFileMode.SetUser) && status[UserField] != getuid())
                || (mode.HasFlag(UnixFileMode.SetGroup) && status[GroupField] != getgid())
                || (getuid() != 0 && getxattr(path, "security.capability", null, 0) > 0));
    }

    /// <summary>Whether a descriptor has bytes to read, or is at its end, within the time.</summary>
    public static bool BecomesReadable(int file, TimeSpan time)
    {
        const int WaitForInput = 1;
        int* request = stackalloc int[] { file, WaitForInput };
        return poll(request, 1, (int)time.TotalMilliseconds) > 0;
    }

    /// <summary>Native code does not see what .NET's own method sets.</summary>
    public static void SetVariable(string name, string value) => _ = setenv(name, value, 1);

    /// <summary>Replaces this process. It returns only if that fails, with the cause.</summary>
    public static string Execute(IEnumerable<byte[]> words, Dictionary<string, string> variables)
    {
        byte** list = Prepare(words, variables);
        _ = execvp(list[0], list);
        return Marshal.GetLastPInvokeErrorMessage();
    }

    /// <returns>The new process's id.</returns>
    public static int Start(IEnumerable<byte[]> words, Dictionary<string, string> variables)
    {
        var before = variables.Keys.ToDictionary(name => name, System.Environment.GetEnvironmentVariable);
        byte** list = Prepare(words, variables);
        int error = posix_spawnp(out int child, list[0], null, null, list, Environment);
        foreach ((string name, string? value) in before)
            _ = value == null ? unsetenv(name) : setenv(name, value, 1);

        string program = Marshal.PtrToStringUTF8((nint)list[0])!;
        NativeMemory.Free(list);
        _ = signal(BrokenPipe, Ignore);
        return error == 0
            ? child
            : throw new UserError(
                $"cannot run {program}: {Marshal.GetPInvokeErrorMessage(error)}", UserError.CannotRun);
    }

    /// <returns>The signal that killed it, or 0; and its exit status.</returns>
    public static (int Signal, int Status) Await(int child, bool reapsOthers = false)
    {
        int status, ended;
        while ((ended = waitpid(reapsOthers ? AnyChild : child, out status, 0)) != child
            && (ended > 0 || Marshal.GetLastPInvokeError() == Interrupted))
        {
        }

        return Decode(status);
    }

    /// <summary>As <see cref="Await"/>, but null if the child is still running. It reaps the others too.</summary>
    public static (int Signal, int Status)? TryAwait(int child)
    {
        const int Stopped = 0x7f;
        int status, ended;
        while ((ended = waitpid(AnyChild, out status, NoHang)) > 0)
        {
            // A thread has stopped for a search for leaks that had given up on it.
            if (Decode(status).Signal == Stopped)
                Ptrace.Detach(ended);
            else if (ended == child)
                break;
        }

        return ended == 0 ? null : Decode(status);
    }

    /// <summary>From now on, a descendant whose parent ends becomes this process's child.</summary>
    public static void AdoptOrphans()
    {
        const int SetChildSubreaper = 36;
        _ = prctl(SetChildSubreaper, 1, 0, 0, 0);
    }

    /// <summary>Reaps the children that have ended, and tells whether any is left.</summary>
    public static bool HasRunningChildren()
    {
        int ended;
        while ((ended = waitpid(AnyChild, out _, NoHang)) > 0)
        {
        }

        return ended == 0;
    }

    public static void Send(int process, int signal) => _ = kill(process, signal);

    private static (int Signal, int Status) Decode(int status) => (status & 0x7f, (status >> 8) & 0xff);

    private static byte** Prepare(IEnumerable<byte[]> words, Dictionary<string, string> variables)
    {
        foreach ((string name, string value) in variables)
            SetVariable(name, value);

        // .NET ignores this signal, and the program would inherit that.
        _ = signal(BrokenPipe, 0);
        return ToList(words);
    }

    /// <summary>One block with the pointers, a null, and the C strings.</summary>
    private static byte** ToList(IEnumerable<byte[]> words)
    {
        byte[][] all = [.. words];
        var list = (byte**)NativeMemory.AllocZeroed(
            (nuint)(((all.Length + 1) * sizeof(byte*)) + all.Sum(word => word.Length + 1)));
        var text = (byte*)(list + all.Length + 1);
        for (int index = 0; index < all.Length; text += all[index++].Length + 1)
            all[index].CopyTo(new Span<byte>(list[index] = text, all[index].Length));
        return list;
    }

    [LibraryImport("libc", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int access(string path, int mode);

    [LibraryImport("libc", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int statx(int folder, string path, int flags, uint fields, uint* status);

    [LibraryImport("libc", StringMarshalling = StringMarshalling.Utf8)]
    private static partial nint getxattr(string path, string name, void* value, nuint size);

    [LibraryImport("libc", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int setenv(string name, string value, int overwrite);

    [LibraryImport("libc", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int unsetenv(string name);

    [LibraryImport("libc")]
    private static partial int kill(int process, int signal);

    [LibraryImport("libc")]
    private static partial int prctl(int option, nuint first, nuint second, nuint third, nuint fourth);

    [LibraryImport("libc")]
    private static partial uint getuid();

    [LibraryImport("libc")]
    private static partial uint getgid();

    [LibraryImport("libc")]
    private static partial int poll(int* requests, nuint count, int milliseconds);

    [LibraryImport("libc")]
    private static partial nint signal(int number, nint handler);

    [LibraryImport("libc", SetLastError = true)]
    private static partial int execvp(byte* program, byte** words);

    [LibraryImport("libc")]
    private static partial int posix_spawnp(
        out int child, byte* program, void* actions, void* attributes, byte** words, byte** environment);

    [LibraryImport("libc", SetLastError = true)]
    private static partial int waitpid(int child, out int status, int options);
}
