using MallocShim.Cli.Checking.Judges;

namespace MallocShim.Cli.Checking;

/// <summary>
/// Tries the calls that ordinary programs seldom make: a course's <see cref="Duties"/>, and bad frees. Each has a short
/// script of its own, so a fault in one says nothing against the rest of the allocator.
/// </summary>
internal sealed class SpecialCalls(Driver driver, SafetyJudge safety, long capacity)
{
    private const int Aborted = 6;

    private readonly long _unit = Math.Clamp(capacity / 16 & ~15, 16, 208);

    private Family Family => driver.Family;

    public IEnumerable<Fault> TryDuties()
    {
        Duties duties = Family.Course.Duties;
        Call[] some = [Call.Malloc(0, _unit), Call.Malloc(1, _unit)];
        List<Fault?> found = [];
        if (duties.HasFlag(Duties.ReallocOfNull) && Family.Realloc != null)
        {
            found.Add(Try(
                $"{Family.Realloc}(NULL, n) must act as {Family.Malloc}(n).",
                [new Call(CallKind.ReallocOfNull, 0, _unit), some[1], Call.Free(0)]));
        }

        if (duties.HasFlag(Duties.Restart) && Family.Init != null)
        {
            found.Add(Try(
                $"The course empties the heap and calls {Family.Init} again before each pass, so that must forget it.",
                [
                    .. some, Call.Free(0), new Call(CallKind.Restart, 0), Call.Malloc(2, _unit), Call.Malloc(3, 5000),
                    Call.Malloc(4, _unit), Call.Free(2), Call.Free(3), Call.Malloc(5, 5000),
                ]));
        }

        if (duties.HasFlag(Duties.Exhaustion))
        {
            found.Add(Try(
                $"When mem_sbrk refuses, which it does by giving (void *)-1, {Family.Malloc} must give NULL.",
                [some[0], new Call(CallKind.Exhaust, 0), Call.Malloc(1, Family.Course.LargestRequest)]));
        }
        return found.OfType<Fault>();
    }

    /// <summary>Gives at most one fault for each kind of bad free.</summary>
    public IEnumerable<Fault> TryBadFrees()
    {
        Call again = new(CallKind.FreeAgain, 1);
        Call[] Inside(long offset) => [new(CallKind.FreeInside, 1, offset)];
        Fault?[] found =
        [
            TryBadFree("a double free", [Call.Free(1), again], [Call.Free(0), Call.Free(1), again]),
            TryBadFree("the free of a pointer into a block", Inside(_unit / 2 & ~7), Inside(1), Inside(_unit - 8)),
            TryBadFree("the free of a foreign pointer", [new Call(CallKind.FreeForeign, -1)]),
        ];
        return found.OfType<Fault>();
    }

    private Fault? Try(string hint, Call[] calls) =>
        safety.Judge(driver.Run(new Script(calls), Limits.Usual)) is { } fault ? fault with { Hint = hint } : null;

    private Fault? TryBadFree(string name, params Call[][] ways)
    {
        // The later calls would get a block twice, or trip over what the free did to the list.
        Call[] row = [.. Enumerable.Range(0, 3).Select(block => Call.Malloc(block, _unit))];
        Call[] later =
            [Call.Malloc(3, _unit), Call.Malloc(4, _unit), Call.Malloc(5, 1), Call.Free(2), Call.Malloc(6, 1)];
        foreach (Call[] way in ways)
        {
            Run run = driver.Run(new Script([.. row, .. way, .. later]), Limits.Usual);

            // Other courses, and C's own library, answer a bad free with abort.
            bool endsCleanly = run.Current == row.Length + way.Length - 1
                && (run.Ending == Ending.Exited
                    || (run is { Ending: Ending.Crashed, Code: Aborted } && Family.Course != Course.Rutgers));
            if (!endsCleanly && safety.Judge(run) is { } fault)
            {
                return fault with
                {
                    Kind = FaultKind.BadFree,
                    Hint = $"After {name}, the heap must be as it was, or the program must exit.",
                };
            }
        }
        return null;
    }
}
