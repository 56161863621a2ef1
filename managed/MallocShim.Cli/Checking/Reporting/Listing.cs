using MallocShim.Cli.Checking.Judges;

namespace MallocShim.Cli.Checking.Reporting;

/// <summary>A fault's calls as C, each with a line of characters that draws the heap after it.</summary>
internal static class Listing
{
    public const string Legend =
        "In a picture, a letter is that block, . was freed, - is a header or unused, and # is where it goes wrong.";

    private const int MostCalls = 26, Width = 44;

    public static CallResult[] Of(Fault fault, Family family)
    {
        Run run = fault.Run;
        Call[] calls = run.Script.Calls[..(fault.Index + 1)];
        if (run.Script.Threading == Threading.AtOnce && calls.Length > MostCalls)
            return [];

        Dictionary<int, Made> made = run.Calls.ToDictionary(each => each.Index);
        Dictionary<int, string> pictures = calls.Length <= MostCalls ? Draw(fault) : [];
        string Spell(Call call, int index) =>
            (run.Script.Threads > 1 ? $"thread {call.Thread + 1}: " : "")
            + (call.GivesBlock ? $"{Script.NameOf(call.Block)} = " : "") + family.Spell(call)
            + (!made.TryGetValue(index, out Made done) ? ""
                : done.WasRefused ? " -> NULL"
                : call.Kind == CallKind.Getter ? $" -> {(ulong)done.Result}"
                : "")
            + call.Kind switch
            {
                CallKind.Restart => ", on an emptied heap",
                CallKind.Exhaust => ": mem_sbrk fails from here on",
                _ => "",
            };
        return
        [
            .. calls.Select((call, index) => new CallResult(Spell(call, index), pictures.GetValueOrDefault(index, "")))
                .TakeLast(MostCalls),
        ];
    }

    /// <summary>The picture after each call, by its index. Columns stand for the same addresses in all.</summary>
    private static Dictionary<int, string> Draw(Fault fault)
    {
        Run run = fault.Run;
        Made[] calls = [.. run.Calls.Where(made => made.Index <= fault.Index)];
        Made[] blocks = [.. calls.Where(made => made.GaveBlock && made.Result != -1)];
        if (blocks.Length == 0)
            return [];

        // A call that never returned is drawn as the heap that it found.
        if (calls[^1].Index != fault.Index)
            calls = [.. calls, new Made(fault.Index, Call.Read(default), 0, calls[^1].HeapEnd)];
        (long Start, long End) wrong = PlaceOf(fault, blocks) ?? (blocks[0].Result, blocks[0].Result);
        bool hasBreak = blocks.Any(made => made.Result >= run.HeapStart && made.Result <= made.HeapEnd);
        long[] edges =
        [
            .. blocks.SelectMany(made => new[] { made.Result, made.End })
                .Concat(hasBreak ? [run.HeapStart, .. calls.Select(made => made.HeapEnd)] : [])
                .Concat(fault.Array is { } array ? [array.Start, array.Start + array.Size] : [])
                .Concat([wrong.Start, wrong.End]).Distinct().Order(),
        ];
        int[] widths = WidthsBetween(edges, blocks);

        Dictionary<int, string> pictures = [];
        Dictionary<int, Made> live = [];
        foreach ((int position, Made made) in calls.Index())
        {
            if (made.Call.Kind == CallKind.Restart)
                live.Clear();
            else if (made.Call.ChangesBlock)
                live[made.Call.Block] = made;

            bool IsOutside(long address) => fault.Array is (_, long start, long size)
                ? address >= start + size || address < start
                : hasBreak && (address >= made.HeapEnd || address < run.HeapStart);
            char MarkAt(long address) => live.Values.Where(block => Covers(block, address)).ToArray() switch
            {
                [_, _, ..] => '#',
                _ when address >= wrong.Start && address < wrong.End && made.Index == fault.Index => '#',
                [var block] => fault.Kind == FaultKind.OutsideHeap && IsOutside(address) ? '#' : block.Name[0],
                _ when IsOutside(address) => ' ',
                _ => calls.Take(position).Any(block => Covers(block, address)) ? '.' : '-',
            };

            pictures[made.Index] =
                string.Concat(widths.Select((width, index) => new string(MarkAt(edges[index]), width))).TrimEnd();
        }
        return pictures;
    }

    /// <summary>The room to mark after the last call. Blocks that overlap, or lie outside, mark themselves.</summary>
    private static (long Start, long End)? PlaceOf(Fault fault, Made[] blocks)
    {
        Run run = fault.Run;
        if (fault is { Place: not null } or { Kind: FaultKind.Overlap or FaultKind.OutsideHeap, Test: not null })
            return fault.Place;
        if (Array.FindIndex(blocks, made => made.Index == run.Touched) is >= 0 and var touched
            && fault.Kind is FaultKind.ChangedPayload or FaultKind.BadFree && run.Ending == Ending.Damaged)
        {
            return (blocks[touched].Result + run.Offset, blocks[touched].Result + run.Offset + 1);
        }

        Call call = run.Script.Calls[fault.Index];
        int own = Array.FindLastIndex(blocks, made => made.Call.Block == call.Block);
        return own >= 0 && (call.ChangesBlock || call.IsBadFree) ? (blocks[own].Result, blocks[own].End) : null;
    }

    /// <summary>To scale, but every stretch gets a column, and one that no block uses at most a few.</summary>
    private static int[] WidthsBetween(long[] edges, Made[] blocks)
    {
        const int MostUnused = 3;
        (double Size, bool IsUsed)[] stretches =
        [
            .. edges.Zip(edges.Skip(1), (start, end) => ((double)end - start, blocks.Any(each => Covers(each, start)))),
        ];
        double scale =
            Math.Max(0, Width - (1.5 * stretches.Length)) / stretches.Sum(each => each.IsUsed ? each.Size : 0);
        return [.. stretches.Select(
            each => 1 + (int)Math.Min(each.Size * scale, each.IsUsed ? Width : MostUnused - 1))];
    }

    private static bool Covers(Made block, long address) =>
        block.GaveBlock && block.Result <= address && address < block.End;
}
