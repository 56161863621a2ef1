using System.Diagnostics;
using System.Globalization;
using System.Runtime.InteropServices;
using MallocShim.Cli.Launching;

namespace MallocShim.Cli.Debugging.Leaks;

/// <param name="StackBottom">The lowest address of its stack that is in use.</param>
/// <param name="Storage">An address in or beside its thread-local storage.</param>
/// <param name="Registers">Their contents.</param>
internal sealed record ThreadState(ulong StackBottom, ulong Storage, ulong[] Registers);

/// <summary>
/// Holds a process's threads still as a debugger does, so that no pointer moves during a search. Signals would not do:
/// a thread may block them. One thread of ours must do everything, up to the disposal.
/// </summary>
internal sealed class StoppedThreads : IDisposable
{
    private static readonly TimeSpan s_patience = TimeSpan.FromSeconds(10);

    private readonly List<int> _attached = [];

    public List<ThreadState> States { get; } = [];

    /// <summary>Stops every thread but one, which is waiting for us anyway.</summary>
    public void Stop(int process, int waiting)
    {
        // A thread may start another until it has stopped.
        HashSet<int> seen = [waiting];
        for (int[] threads; (threads = [.. ThreadsOf(process).Where(seen.Add)]).Length > 0;)
        {
            foreach (int thread in threads)
                Attach(process, thread);
            foreach (int thread in threads.Intersect(_attached))
                AwaitStop(process, thread);
        }
    }

    public void Dispose() => _attached.ForEach(Ptrace.Detach);

    private static IEnumerable<int> ThreadsOf(int process) =>
        Directory.GetDirectories($"/proc/{process}/task")
            .Select(folder => int.Parse(Path.GetFileName(folder), CultureInfo.InvariantCulture));

    private static bool HasEnded(int process, int thread)
    {
        try
        {
            // The state follows the thread's name, which is in brackets.
            string status = File.ReadAllText($"/proc/{process}/task/{thread}/stat");
            return status.AsSpan(status.LastIndexOf(')') + 1) is [] or [' ', 'Z' or 'X', ..];
        }
        catch (IOException)
        {
            return true;
        }
    }

    private void Attach(int process, int thread)
    {
        if (Ptrace.TryInterrupt(thread))
            _attached.Add(thread);
        else if (Marshal.GetLastPInvokeErrorMessage() is var cause && !HasEnded(process, thread))
            throw new IOException($"its threads cannot be stopped, as under a debugger or without ptrace: {cause}");
    }

    private void AwaitStop(int process, int thread)
    {
        long start = Stopwatch.GetTimestamp();
        ulong[]? registers;
        for (SpinWait pause = default; (registers = Ptrace.RegistersOf(thread)) == null; pause.SpinOnce())
        {
            if (HasEnded(process, thread))
                return;
            if (Stopwatch.GetElapsedTime(start) > s_patience)
                throw new IOException($"its thread {thread} did not stop within {s_patience.Seconds} s");
        }

        // On x86-64 a function may keep values in the 128 bytes below the stack pointer.
        const ulong RedZone = 128;
        States.Add(
            new ThreadState(
                Ptrace.StackPointerIn(registers) - RedZone,
                Ptrace.ThreadPointerOf(thread, registers),
                [.. registers, .. Ptrace.VectorRegistersOf(thread)]));
    }
}
