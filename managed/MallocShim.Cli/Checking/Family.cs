namespace MallocShim.Cli.Checking;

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
    public static readonly Family Arena = new(Course.Rutgers, "mymalloc", "myfree");

    /// <summary>Of those with the same functions, the first whose <see cref="Kit"/> the code calls is taken.</summary>
    public static readonly Family[] Known =
    [
        FirstFit,
        BestFit,
        WorstFit,
        new(Course.Duke, "ts_malloc", "ts_free"),
        new(Course.Duke, "ts_malloc_lock", "ts_free_lock"),
        new(Course.Duke, "ts_malloc_nolock", "ts_free_nolock"),

        // Stanford has these names too. It is known by what its initialiser does.
        Arena with { Init = "myinit", Realloc = "myrealloc" },
        Prefixed(Course.Mit, "my_") with { Kit = "mem_sbrk", Reset = "my_reset_brk" },
        Prefixed(Course.GeorgiaTech, "my_") with { Kit = "my_sbrk" },
        Prefixed(Course.Rutgers, "my_") with { Calloc = null },
        new(Course.Rutgers, "myMalloc", "myFree") { Realloc = "myRealloc" },
        Prefixed(Course.Utah, "mm_") with { Kit = "mem_map", Reset = "mem_reset", Realloc = null, Calloc = null },
        Prefixed(Course.MallocLab, "mm_") with { Kit = "mem_sbrk" },
        Prefixed(Course.Unknown, "mm_") with { Kit = "sbrk" },
        Prefixed(Course.MallocLab, "mm_"),
        Prefixed(Course.StonyBrook, "sf_") with { Kit = "sf_mem_grow", Init = null },
        Prefixed(Course.Libc, "") with { Init = null },
    ];

    /// <summary>The function that gives it memory, if that tells it from others with the same names.</summary>
    public string? Kit { get; init; }

    public string? Init { get; init; }

    /// <summary>What <see cref="Init"/> is called with, unless it is given the heap.</summary>
    public long InitArgument { get; init; }

    /// <summary>What empties the heap before a second <see cref="Init"/>, in place of <c>mem_reset_brk</c>.</summary>
    public string? Reset { get; init; }

    public string? Realloc { get; init; }

    public string? Calloc { get; init; }

    public Getter[] Getters { get; init; } = [];

    public bool IsThreadSafe => Malloc.StartsWith("ts_", StringComparison.Ordinal);

    /// <summary>The allocator of libmymalloc that this one's figures stand beside.</summary>
    public Family Reference => Course == Course.Duke ? this : Course == Course.Rutgers ? Arena : BestFit;

    public IEnumerable<string> Functions =>
        new[] { Malloc, Free, Init, Reset, Realloc, Calloc }.OfType<string>()
            .Concat(Getters.Select(getter => GetterNames[(int)getter]));

    public static string NamesOf(Family[] families) =>
        string.Join(", ", families.Select(family => family.Malloc).Distinct());

    /// <summary>The allocators among some functions, each with just the optional ones that are there.</summary>
    /// <param name="functions">Those that the code defines.</param>
    /// <param name="calls">Those that it calls and does not define.</param>
    public static Family[] In(IReadOnlySet<string> functions, IReadOnlySet<string> calls)
    {
        string? IfThere(string? name) => name != null && functions.Contains(name) ? name : null;
        return
        [
            .. Known.Where(family => functions.Contains(family.Malloc) && functions.Contains(family.Free))
                .Where(family => family.Kit == null || calls.Contains(family.Kit)).DistinctBy(family => family.Malloc)
                .Select(family => family with
                {
                    Init = IfThere(family.Init) ?? (family.Course == Course.Rutgers ? IfThere("myinit") : null),
                    Reset = family.Course.Adapter != null ? family.Reset : IfThere(family.Reset),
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
        CallKind.Realloc or CallKind.ReallocOfNull => Realloc!,
        CallKind.Getter => GetterNames[call.Block],
        CallKind.Restart => Init!,
        CallKind.Exhaust => "mem_refuse",
        _ => Free,
    };

    /// <summary>The call as C, without what becomes of its result.</summary>
    public string Spell(Call call) => FunctionOf(call) + call.Kind switch
    {
        CallKind.Malloc => $"({call.Size})",
        CallKind.Calloc => $"(1, {call.Size})",
        CallKind.Realloc => $"({Script.NameOf(call.Block)}, {call.Size})",
        CallKind.ReallocOfNull => $"(NULL, {call.Size})",
        CallKind.Free or CallKind.FreeAgain => $"({Script.NameOf(call.Block)})",
        CallKind.FreeInside => $"({Script.NameOf(call.Block)} + {call.Size})",
        CallKind.FreeForeign => "(foreign)",
        _ => "()",
    };

    private static Family Duke(string malloc, string free) =>
        new(Course.Duke, malloc, free) { Getters = Enum.GetValues<Getter>() };

    private static Family Prefixed(Course course, string prefix) => new(course, $"{prefix}malloc", $"{prefix}free")
    {
        Init = $"{prefix}init",
        Realloc = $"{prefix}realloc",
        Calloc = $"{prefix}calloc",
    };
}
