namespace MallocShim.Cli.Checking;

/// <summary>Where an interface comes from, which decides what is asked of it.</summary>
internal enum Course
{
    /// <summary>Duke's ECE 650: a heap on <c>sbrk</c> that reuses, splits and merges.</summary>
    Break,

    /// <summary>Rutgers' CS 214: the same in one array.</summary>
    Array,

    /// <summary>CS:APP: any placement, on <c>memlib</c>.</summary>
    MallocLab,

    /// <summary>C's own <c>malloc</c>: any placement, on any memory.</summary>
    Libc,
}

/// <summary>In the order of <see cref="Family.GetterNames"/>.</summary>
internal enum Getter
{
    SegmentSize,
    FreeSpace,
    LargestFree,
    TotalFree,
}

/// <summary>The functions that make up one allocator. A file may have several, and each is checked alone.</summary>
internal sealed record Family(Course Course, string Malloc, string Free)
{
    public static readonly string[] GetterNames =
    [
        "get_data_segment_size", "get_data_segment_free_space_size", "get_largest_free_data_segment_size",
        "get_total_free_size",
    ];

    public static readonly Family FirstFit = Duke("ff_malloc", "ff_free");
    public static readonly Family BestFit = Duke("bf_malloc", "bf_free");
    public static readonly Family WorstFit = Duke("wf_malloc", "wf_free");
    public static readonly Family Arena = new(Course.Array, "mymalloc", "myfree") { Init = "myinit" };

    public static readonly Family[] Known =
    [
        FirstFit,
        BestFit,
        WorstFit,
        new(Course.Break, "ts_malloc", "ts_free"),
        new(Course.Break, "ts_malloc_lock", "ts_free_lock"),
        new(Course.Break, "ts_malloc_nolock", "ts_free_nolock"),
        Arena,
        Arena with { Malloc = "my_malloc", Free = "my_free" },
        Arena with { Malloc = "myMalloc", Free = "myFree" },
        new(Course.MallocLab, "mm_malloc", "mm_free")
        {
            Init = "mm_init",
            Realloc = "mm_realloc",
            Calloc = "mm_calloc",
        },
        new(Course.Libc, "malloc", "free") { Realloc = "realloc", Calloc = "calloc" },
    ];

    public string? Init { get; init; }

    public string? Realloc { get; init; }

    public string? Calloc { get; init; }

    public Getter[] Getters { get; init; } = [];

    public bool IsThreadSafe => Malloc.StartsWith("ts_", StringComparison.Ordinal);

    /// <summary>Whether the course says where blocks go.</summary>
    public bool HasPlacementRules => Course is Course.Break or Course.Array;

    /// <summary>The allocator of libmymalloc that this one's figures stand beside.</summary>
    public Family Reference =>
        Course == Course.Break ? this : Course == Course.Array ? Arena with { Init = null } : BestFit;

    public static string NamesOf(Family[] families) => string.Join(", ", families.Select(family => family.Malloc));

    /// <summary>The allocators among some functions, each with just the optional ones that are there.</summary>
    public static Family[] In(IReadOnlySet<string> functions)
    {
        string? IfThere(string? name) => name != null && functions.Contains(name) ? name : null;
        return
        [
            .. Known.Where(family => functions.Contains(family.Malloc) && functions.Contains(family.Free))
                .Select(family => family with
                {
                    Init = IfThere(family.Init),
                    Realloc = IfThere(family.Realloc),
                    Calloc = IfThere(family.Calloc),
                    Getters = [.. family.Getters.Where(getter => functions.Contains(GetterNames[(int)getter]))],
                }),
        ];
    }

    /// <summary>
    /// Whether this may be only an inner part of another, with other parameters: many thread-safe solutions keep a
    /// <c>bf_malloc</c> that takes the list, and many a <c>my_malloc</c> that takes the policy.
    /// </summary>
    public bool MayBePartOf(Family[] all) =>
        Malloc == BestFit.Malloc ? all.Any(other => other.IsThreadSafe) && all[0].Malloc != FirstFit.Malloc
        : Malloc == "ts_malloc" ? all.Count(other => other.IsThreadSafe) > 1 && all[0].Malloc != FirstFit.Malloc
        : Malloc is "my_malloc" or "myMalloc" && all.Length > 1;

    public string FunctionOf(Call call) => call.Kind switch
    {
        CallKind.Malloc => Malloc,
        CallKind.Calloc => Calloc!,
        CallKind.Realloc => Realloc!,
        CallKind.Free => Free,
        _ => GetterNames[call.Block],
    };

    /// <summary>The call as C, without what becomes of its result.</summary>
    public string Spell(Call call) => FunctionOf(call) + call.Kind switch
    {
        CallKind.Malloc => $"({call.Size})",
        CallKind.Calloc => $"(1, {call.Size})",
        CallKind.Realloc => $"({Script.NameOf(call.Block)}, {call.Size})",
        CallKind.Free => $"({Script.NameOf(call.Block)})",
        _ => "()",
    };

    private static Family Duke(string malloc, string free) =>
        new(Course.Break, malloc, free) { Getters = Enum.GetValues<Getter>() };
}
