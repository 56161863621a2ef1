namespace MallocShim.Library.Tests;

/// <summary>The scenarios that need something which musl lacks or gets wrong.</summary>
internal static class MuslExemptions
{
    private const string MovesTheBreak = "it moves the break, and musl's sbrk cannot";

    private static readonly Dictionary<string, string> s_reasons = new()
    {
        ["the_programs_own_bytes_from_sbrk_are_left_alone"] = MovesTheBreak,
        ["malloc_works_before_constructors_and_inside_atexit"] = "musl runs no .preinit_array",
        ["the_other_names_share_the_heap"] = "the __libc_ names are glibc's",
        ["malloc_stats_writes_glibcs_lines_to_the_stream"] = "musl's stderr cannot be assigned to",
        ["fork_beside_popen"] = "musl 1.2.3's popen fails beside another thread's pclose, under its own malloc too",
        ["it_does_not_keep_a_forked_child_alive"] = "musl 1.2.3 hangs when a forked child's first thread ends first",
    };

    /// <summary>Ends the test without a verdict, if the scenario cannot run on this C library.</summary>
    public static void Apply(string scenario, LibcBuild libc)
    {
        if (libc.IsMusl() && s_reasons.TryGetValue(scenario, out string? reason))
            Assert.Inconclusive(reason);
    }
}
