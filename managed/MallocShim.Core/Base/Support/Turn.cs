using System.Diagnostics.CodeAnalysis;
using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Support;

/// <summary>
/// Lets threads take turns at a short job that a signal handler or a forked child may do too. Unlike a lock it cannot
/// deadlock: a thread that has waited for about a second goes ahead anyway.
/// </summary>
internal struct Turn
{
    // A nap takes about 0.1 ms, with the kernel's timer slack.
    private const int MostNaps = 10_000;

    private bool _isTaken;

    /// <summary>Takes the turn, until the result is disposed.</summary>
    [UnscopedRef]
    public Scope Enter()
    {
        Take();
        return new Scope(ref this);
    }

    public void Take()
    {
        for (int naps = 0; Interlocked.Exchange(ref _isTaken, true) && naps < MostNaps; naps++)
            Clock.Nap();
    }

    public void Pass() => Volatile.Write(ref _isTaken, false);

    public readonly ref struct Scope(ref Turn turn)
    {
        private readonly ref Turn _turn = ref turn;

        public void Dispose() => _turn.Pass();
    }
}
