using System.Runtime.InteropServices;

namespace MallocShim.Cli.Launching;

/// <summary>The program that the user named and its arguments, byte for byte.</summary>
internal sealed class UserCommand
{
    private static readonly TimeSpan s_pause = TimeSpan.FromMilliseconds(50);

    private UserCommand(string[] words, byte[][] rawWords)
    {
        string first = Find(words[0]);
        Program = Executable.StartedBy(first, words[1..]) ?? first;
        (Words, RawWords, Obstacle) = (words, rawWords, Executable.ObstacleIn(Program, isByLoader: Program != first));
        ObstacleToWatching = Executable.HasOwnCopy(Program) ? null : Obstacle;
    }

    /// <summary>The file that the first word names; or, if that is a loader, the program that it starts.</summary>
    public string Program { get; }

    public string[] Words { get; }

    public byte[][] RawWords { get; }

    /// <summary>Why a preloaded library cannot take effect in the program; null if it can.</summary>
    public Obstacle? Obstacle { get; }

    /// <summary>The same, but null also for a program that has the library inside it.</summary>
    public Obstacle? ObstacleToWatching { get; }

    /// <summary>
    /// Takes this process's last arguments. .NET has replaced what is not UTF-8 in them, so it reads them anew.
    /// </summary>
    public static UserCommand FromLastArguments(string[] words)
    {
        byte[] line = File.ReadAllBytes("/proc/self/cmdline")[..^1];
        List<byte[]> all = [];
        foreach (Range word in line.AsSpan().Split((byte)0))
            all.Add(line[word]);
        return new UserCommand(words, [.. all.TakeLast(words.Length)]);
    }

    /// <summary>
    /// Replaces this process by the command, so that its streams, signals and exit status are the command's own.
    /// </summary>
    /// <returns>Only if that fails: the error to throw.</returns>
    public UserError Become(Dictionary<string, string> variables) =>
        new($"cannot run {Words[0]}: {Libc.Execute(RawWords, variables)}", UserError.CannotRun);

    /// <summary>Runs the command on this process's streams, and passes on the signals that ask for something.</summary>
    /// <param name="variables">Added to its environment.</param>
    /// <param name="meanwhile">Called again and again while it runs, and once more when it has ended.</param>
    /// <param name="pause">Passes at most the given time between those calls, in place of a sleep.</param>
    /// <returns>Its exit status, as a shell gives it.</returns>
    public int RunToEnd(Dictionary<string, string> variables, Action? meanwhile = null, Action<TimeSpan>? pause = null)
    {
        // A terminal sends the keyboard's signals to the command itself.
        bool hasTerminal = !Console.IsInputRedirected || !Console.IsErrorRedirected;
        int child = Libc.Start(RawWords, variables);
        PosixSignalRegistration[] relays =
        [
            .. Libc.RelayedSignals.Select(signal => PosixSignalRegistration.Create((PosixSignal)signal, context =>
            {
                context.Cancel = true;
                if (!hasTerminal || signal is not (Libc.Interrupt or Libc.Quit))
                    Libc.Send(child, signal);
            })),
        ];

        (int killer, int status) =
            meanwhile == null ? Libc.Await(child, reapsOthers: true) : Poll(child, meanwhile, pause ?? Thread.Sleep);
        Array.ForEach(relays, relay => relay.Dispose());
        meanwhile?.Invoke();
        if (killer != 0)
            Terminal.Note($"{Words[0]} was killed by signal {killer}.");
        return killer != 0 ? 128 + killer : status;
    }

    /// <summary>One thread does both, or the wait could reap a program that the work has started.</summary>
    private static (int Signal, int Status) Poll(int child, Action work, Action<TimeSpan> pause)
    {
        (int, int)? end;
        while ((end = Libc.TryAwait(child)) == null)
        {
            work();
            pause(s_pause);
        }
        return end.Value;
    }

    private static string Find(string program) =>
        Executable.Find(program) ?? throw (program.Contains('/') && Path.Exists(program)
            ? new UserError($"cannot run {program}: it is not an executable file.", UserError.CannotRun)
            : new UserError($"cannot run '{program}': there is no such program.", UserError.NotFound));
}
