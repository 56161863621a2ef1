namespace MallocShim.Library.Tests;

/// <summary>Other code in the process may wrap libc, replace <c>malloc</c>, or wait for a thread in a fork.</summary>
[TestFixtureSource(typeof(Preload), nameof(Preload.PoliciesAndWatchers))]
[Category(Scenarios.Category)]
internal sealed class NeighbourTests(string policy)
{
    private static IEnumerable<string> OwnMalloc => Scenarios.In("own_malloc.c");

    [Test]
    public void AForkMayWaitForAThreadThatAllocates() =>
        DuringAFork("every_call_is_served_while_a_fork_waits_for_it").AssertPasses();

    [Test]
    public void ASecondFreeDuringAForkStopsAtThatCall([Values("small", "large")] string size)
    {
        Outcome outcome = DuringAFork($"a_{size}_block_is_freed_twice").Run();
        Assert.That((outcome.Status, outcome.Output), Is.EqualTo((128 + 6, "freed once\n")));
        Assert.That(outcome.Errors, Does.StartWith("mallocshim: "));
    }

    [Test]
    [Slow]
    public void WrappersOfSystemCallsMayAllocate([Values("auto", "mmap")] string source) =>
        Scenarios.Build("wrappers.c", "wrappers_that_allocate_do_no_harm", [.. Preload.Flags, "-rdynamic"])
            .Under(policy).With("MALLOCSHIM_SOURCE", source).AssertPasses();

    [Test]
    public void AnotherMallocMayStandInFront([ValueSource(nameof(OwnMalloc))] string scenario) =>
        Scenarios.Build("own_malloc.c", scenario, [.. Preload.Flags, "-rdynamic"]).Under(policy).AssertPasses();

    [Test]
    public void ALibraryMayAllocateUnderItsForkMutex([Values("preloaded", "archive", "both", "static")] string how)
    {
        const string Source = "programs/fork_safe_library.c";
        string[] library = [.. Preload.Flags, "-DLIBRARY", "-fPIC"];
        string shared = CCompiler.Build(Source, [.. library, "-shared"]);
        string[] archive = ["-Wl,--undefined=mallocshim_verify", Repository.Dist("libmallocshim.a")];
        string[] flags = how switch
        {
            "archive" => [shared, .. archive],
            "both" => ["-Wl,--no-as-needed", .. CCompiler.LinkWith("mymalloc"), shared],
            "static" => ["-static", CCompiler.Build(Source, [.. library, "-c"]), .. archive],
            _ => [shared],
        };
        Command program =
            Scenarios.Build("fork_safe_library.c", "fork_while_the_library_allocates", [.. Preload.Flags, .. flags]);
        (how is "archive" or "static" ? program.WithPolicy(policy) : program.Under(policy)).AssertPasses();
    }

    private Command DuringAFork(string scenario) =>
        Scenarios.Build(
            "fork_waits.c",
            scenario,
            [.. Preload.Flags, "-static", "-Wl,--undefined=mallocshim_verify", Repository.Dist("libmallocshim.a")])
            .WithPolicy(policy);
}
