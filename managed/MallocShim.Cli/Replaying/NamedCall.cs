using MallocShim.Cli.Traces;

namespace MallocShim.Cli.Replaying;

/// <summary>One call of a trace, as the page names it.</summary>
/// <param name="Function">malloc, calloc, aligned_alloc, realloc or free.</param>
/// <param name="Id">
/// The id of its block; null if it changed no heap. It is text, because JavaScript would round a large number.
/// </param>
/// <param name="Slot">The block's slot, by which a <see cref="BlockMap"/> knows it.</param>
/// <param name="Size">The bytes asked for.</param>
/// <param name="Alignment">The alignment asked for.</param>
/// <param name="IsNew">Whether the block was not live before.</param>
internal sealed record NamedCall(string Function, string? Id, int Slot, long Size, long Alignment, bool IsNew)
{
    /// <summary>
    /// Reads a trace from its start, and names the calls with these numbers. A trace that knows its blocks only by
    /// address has no ids, so they are numbered from 1 as they are allocated.
    /// </summary>
    public static NamedCall[] Read(TraceReader trace, IReadOnlyList<long> numbers)
    {
        List<NamedCall> named = [];
        List<long> idsBySlot = [];
        long allocated = 0;
        Step step = default;
        while (named.Count < numbers.Count)
        {
            CallCounts calls = trace.Calls;
            var before = (calls.Malloc, calls.Calloc, calls.Aligned, calls.Realloc);
            if (trace.Read(new Span<Step>(ref step), out _) == 0)
                throw new UserError("the trace changed while it was being read.");

            if (step.Kind == StepKind.Allocate)
            {
                if (step.Slot == idsBySlot.Count)
                    idsBySlot.Add(0);
                idsBySlot[step.Slot] = trace.LastId ?? ++allocated;
            }

            if (calls.Total != numbers[named.Count])
                continue;
            string function = calls.Malloc > before.Malloc ? "malloc"
                : calls.Calloc > before.Calloc ? "calloc"
                : calls.Aligned > before.Aligned ? "aligned_alloc"
                : calls.Realloc > before.Realloc ? "realloc"
                : "free";
            string? id = step.Kind == StepKind.None ? null : $"{idsBySlot[step.Slot]}";
            named.Add(
                new NamedCall(
                    function, id, step.Slot, step.Size, 1L << step.AlignmentShift, step.Kind == StepKind.Allocate));
        }
        return [.. named];
    }
}
