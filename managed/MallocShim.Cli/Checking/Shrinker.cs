using System.Diagnostics;
using MallocShim.Cli.Checking.Judges;

namespace MallocShim.Cli.Checking;

/// <summary>
/// Takes calls out of a faulty script for as long as the same kind of fault shows, in ever smaller parts: delta
/// debugging.
/// </summary>
internal sealed class Shrinker(Driver driver, Judge judge, Fault original)
{
    private static readonly TimeSpan s_budget = TimeSpan.FromSeconds(10);

    private readonly Stopwatch _clock = Stopwatch.StartNew();

    private Fault Best { get => field ?? original; set; }

    private Script Script => Best.Run.Script;

    public Fault Shrink()
    {
        if (original.Index + 1 < Script.Calls.Length)
            Try(Script.Calls[..(original.Index + 1)]);
        for (int before = int.MaxValue; Script.Calls.Length < before;)
        {
            before = Script.Calls.Length;
            RemoveParts(calls => [.. calls.Select(call => call.Kind == CallKind.Getter ? -1 : call.Block)]);
            RemoveParts(calls => [.. Enumerable.Range(0, calls.Length)]);
            if (Script.Calls.Length == before && original.Kind != FaultKind.Race)
                JoinRequests();
        }

        if (original.Kind != FaultKind.Race)
            Simplify();

        // A hang is taken sooner while shrinking, so it is confirmed with the usual patience.
        return original.Kind != FaultKind.Hang || ReferenceEquals(Best, original) ? Best
            : judge(driver.Run(Script, Limits.Usual)) is { Kind: FaultKind.Hang } confirmed ? confirmed
            : original;
    }

    /// <param name="partsOf">Gives each call the number of the part that it belongs to.</param>
    private void RemoveParts(Func<Call[], int[]> partsOf)
    {
        for (int span = (Script.Calls.Length + 1) / 2; span >= 1; span = span == 1 ? 0 : (span + 1) / 2)
        {
            for (int first = 0; first < Script.Calls.Length && _clock.Elapsed < s_budget;)
            {
                int[] parts = partsOf(Script.Calls);
                Call[] kept =
                    [.. Script.Calls.Where((_, index) => parts[index] < first || parts[index] >= first + span)];
                if (kept.Length == Script.Calls.Length || !Try(kept))
                    first += span;
            }
        }
    }

    /// <summary>Blocks that only fill the heap can be one block, which also takes the place of their headers.</summary>
    private void JoinRequests()
    {
        for (int index = 0; index + 1 < Script.Calls.Length && _clock.Elapsed < s_budget; index++)
        {
            if (Script.Calls[index..(index + 2)] is not [{ Kind: CallKind.Malloc } one, { Kind: CallKind.Malloc } next])
                continue;
            long distance = Best.Run.Calls.Length > index + 1
                ? Math.Abs(Best.Run.Calls[index + 1].Result - Best.Run.Calls[index].Result)
                : 0;
            Call joined =
                one with { Size = (distance < Limits.HeapBytes ? Math.Max(distance, one.Size) : one.Size) + next.Size };
            if (Try([.. Script.Calls[..index], joined, .. Script.Calls[(index + 2)..]]))
                index--;
        }
    }

    /// <summary>Round sizes, plain allocations and one thread are easier to follow.</summary>
    private void Simplify()
    {
        if (Script.Threads > 1)
            Try([.. Script.Calls.Select(call => call with { Thread = 0 })]);
        if (Script.Calls.Any(call => call.Kind == CallKind.Calloc))
            Try([.. Script.Calls.Select(
                call => call.Kind == CallKind.Calloc ? call with { Kind = CallKind.Malloc } : call)]);

        long[] round = [16, 64, 100, 200, 400, 1000, 4000, 10_000];
        foreach (long size in Script.Calls.Select(call => call.Size).Distinct().ToArray())
        {
            _ = round.TakeWhile(each => each < size).Any(simpler =>
                Try([.. Script.Calls.Select(call => call.Size == size ? call with { Size = simpler } : call)]));
        }
    }

    private bool Try(Call[] calls)
    {
        Script script = Script.With(calls);
        if (_clock.Elapsed > s_budget)
            return false;

        // A race must show twice, or the script would shrink until it hardly ever does.
        Fault? found = null;
        for (int round = original.Kind == FaultKind.Race ? 2 : 1; round > 0; round--)
        {
            found = judge(driver.Run(script, original.Kind == FaultKind.Hang ? Limits.Hasty : Limits.Usual));
            if (found?.Kind != original.Kind)
                return false;
        }

        Best = found!;
        if (Best.Index + 1 < script.Calls.Length)
            Try(script.Calls[..(Best.Index + 1)]);
        return true;
    }
}
