namespace MallocShim.Library.Tests;

/// <summary>The cross-built library under <c>qemu-user</c>.</summary>
[Slow]
internal sealed class Arm64Tests
{
    public const string Compiler = "aarch64-linux-gnu-gcc";

    private static readonly string[] s_notUnderEmulation =
    [
        // These would measure the emulator's memory and threads.
        "calloc_leaves_fresh_pages_untouched", "trim_releases_the_middle_of_the_heap",
        "one_size_reuses_what_another_freed",
        "short_threads_that_allocate_in_destructors_leave_nothing_behind",
        "a_thread_that_only_frees_feeds_the_one_that_allocates",
        "trim_returns_the_blocks_of_an_idle_or_exited_owner", "the_blocks_of_an_idle_or_exited_owner_are_reused",
        "many_light_threads_stay_small", "destroying_gives_everything_back", "no_thread_is_started",
        "ten_thousand_heaps_leave_nothing_in_an_idle_thread",

        // It ignores limits on memory, and has no seccomp.
        "a_small_address_space_fills_and_recovers", "running_out_of_memory_is_survived",
        "in_a_buffer_every_call_works_with_no_system_call",

        // It makes millions of calls to meet a rare value of a hash, which is the same on every processor.
        "another_free_never_mistakes_a_threads_block",

        // It is not itself safe across a fork among threads.
        "fork_while_threads_and_handlers_allocate", "threads_pass_blocks_around_while_the_process_forks",
    ];

    private static string Dist => Repository.PathTo("build", "arm64", "dist");

    private static IEnumerable<TestCaseData> LibcCases =>
        from program in (string[])["libc_results.c", "libc_situations.c"]
        from scenario in Scenarios.In(program).Except(s_notUnderEmulation)
        from policy in Preload.Policies
        select new TestCaseData(program, scenario, policy);

    private static IEnumerable<TestCaseData> LinkedCases =>
        from each in ((string Program, string Flag)[])
            [
                ("course_api.c", "-DFF"),
                ("course_api.c", "-DBF"),
                ("course_threads.c", "-DNOLOCK_VERSION"),
                ("own_heaps.c", "-DPOLICY=MALLOCSHIM_BEST_FIT"),
            ]
        from scenario in Scenarios.In(each.Program).Except(s_notUnderEmulation)
        select new TestCaseData(each.Program, scenario, each.Flag);

    [SetUp]
    public void RequireTheTools() => Prerequisite.Require(Compiler, "qemu-aarch64");

    [TestCaseSource(nameof(LibcCases))]
    public void ThePreloadedLibraryKeepsLibcsContract(string program, string scenario, string policy) =>
        Emulate(program, scenario).With("QEMU_SET_ENV", $"LD_PRELOAD={Dist}/libmallocshim.so")
            .With("MALLOCSHIM_POLICY", policy).AssertPasses();

    [TestCaseSource(nameof(LinkedCases))]
    public void TheLinkedLibraryKeepsItsContract(string program, string scenario, string flag) =>
        Emulate(program, scenario, flag, $"-L{Dist}", $"-Wl,-rpath={Dist}", "-lmymalloc").AssertPasses();

    [Test]
    public void TheArenaWorksInAStaticProgram() =>
        Assert.That(
            Emulate("arena.c", "print_the_capacity", "-static", $"{Dist}/libmymalloc.a").Succeed().Output,
            Is.EqualTo("511 64 1 0 0 "));

    private static Command Emulate(string program, string scenario, params string[] flags) =>
        new Command(
            "qemu-aarch64",
            "-L",
            "/usr/aarch64-linux-gnu",
            CCompiler.BuildWith(Compiler, $"programs/{program}", [.. Preload.Flags, .. flags]),
            scenario);
}
