namespace MallocShim.Cli.Checking;

internal enum CallKind
{
    Malloc,
    Calloc,
    Realloc,
    Free,
    Getter,
    ReallocOfNull,

    /// <summary>The heap is emptied, which ends every block, and the initialiser is called again.</summary>
    Restart,

    /// <summary>From here on, the kit refuses more memory.</summary>
    Exhaust,

    // The bad frees. The second one's size is how far into the block it points.
    FreeAgain,
    FreeInside,
    FreeForeign,
}

internal enum Threading
{
    OneThread,

    /// <summary>Several threads, but one call at a time and in the script's order.</summary>
    InTurn,

    /// <summary>A thread waits only for the block that it is to free.</summary>
    AtOnce,
}

/// <summary>One call. A block keeps its number through <c>realloc</c>. A getter's number names the getter.</summary>
internal readonly record struct Call(CallKind Kind, int Block, long Size = 0, int Thread = 0)
{
    public bool GivesBlock => Kind is CallKind.Malloc or CallKind.Calloc or CallKind.Realloc or CallKind.ReallocOfNull;

    public bool IsBadFree => Kind >= CallKind.FreeAgain;

    /// <summary>Whether its number is that of a block which it starts or ends.</summary>
    public bool ChangesBlock => GivesBlock || Kind == CallKind.Free;

    public static Call Malloc(int block, long size) => new(CallKind.Malloc, block, size);

    public static Call Free(int block) => new(CallKind.Free, block);

    public static Call Read(Getter getter) => new(CallKind.Getter, (int)getter);
}

/// <summary>The calls to make on a fresh allocator.</summary>
internal sealed record Script(Call[] Calls, Threading Threading = Threading.OneThread)
{
    private const int Letters = 26;

    /// <summary>The trace that it came from, if any.</summary>
    public string? Trace { get; init; }

    public int Threads => Calls.Select(call => call.Thread).DefaultIfEmpty().Max() + 1;

    /// <summary>What a block is called in messages, pictures and programs.</summary>
    public static string NameOf(int block) => block < Letters ? $"{(char)('a' + block)}" : $"p{block}";

    /// <summary>
    /// The script with other calls, made whole: a call on a block that is gone is dropped, or becomes an allocation.
    /// Blocks and threads are numbered as they appear.
    /// </summary>
    public Script With(IEnumerable<Call> calls)
    {
        Dictionary<int, int> blocks = [], threads = [];
        List<Call> kept = [];
        foreach (Call call in calls)
        {
            bool isNew = call.GivesBlock && blocks.TryAdd(call.Block, blocks.Count);
            if (call.Kind == CallKind.Free && !blocks.ContainsKey(call.Block))
                continue;
            threads.TryAdd(call.Thread, threads.Count);
            kept.Add(new Call(
                isNew && call.Kind == CallKind.Realloc ? CallKind.Malloc : call.Kind,
                call.ChangesBlock ? blocks[call.Block] : call.Block,
                call.Size,
                threads[call.Thread]));
        }
        return this with { Calls = [.. kept], Threading = threads.Count > 1 ? Threading : Threading.OneThread };
    }

    /// <summary>The same work for an allocator that has only some of the functions.</summary>
    public Script For(Family family)
    {
        List<Call> calls = [];
        Dictionary<int, int> numbers = [];
        foreach (Call call in Calls)
        {
            bool moves = call.Kind == CallKind.Realloc && family.Realloc == null;
            int old = numbers.GetValueOrDefault(call.Block);
            if (moves || call.Kind is CallKind.Malloc or CallKind.Calloc)
                numbers[call.Block] = calls.Count;

            bool isPlain = moves || (call.Kind == CallKind.Calloc && family.Calloc == null);
            calls.Add(call with { Kind = isPlain ? CallKind.Malloc : call.Kind, Block = numbers[call.Block] });
            if (moves)
                calls.Add(Call.Free(old));
        }
        return With(calls);
    }
}
