namespace MallocShim.Library.Tests;

/// <summary>What <c>libmallocshim</c> promises beyond glibc's results, and the other ways to bring it in.</summary>
[TestFixtureSource(typeof(Preload), nameof(Preload.Policies))]
[Category(Scenarios.Category)]
internal sealed class ReplacementTests(string policy)
{
    private static IEnumerable<string> Promises => Scenarios.In("libc_ours.c");

    private static IEnumerable<string> Misuses => Scenarios.In("libc_misuse.c");

    private static IEnumerable<string> Results => Scenarios.In("libc_results.c");

    [Test]
    public void ALinkedProgramGetsEachPromise([ValueSource(nameof(Promises))] string scenario) =>
        Linked("libc_ours.c", scenario).AssertPasses();

    [Test]
    public void LibcsOwnCallsBindToThePreloadedLibrary()
    {
        string bindings = new Command("ls").Under(policy).With("LD_DEBUG", "bindings").Succeed().Errors;
        Assert.That(
            bindings,
            Does.Match(@"binding file \S*libc\.so\.6 \S+ to \S*libmallocshim\.so \S+ normal symbol `malloc'"));
    }

    [TestCase("libc_results.c", "the_other_names_share_the_heap")]
    [TestCase("libc_results.c", "the_printed_figures_agree_with_mallinfo")]
    [TestCase("libc_situations.c", "malloc_works_before_constructors_and_inside_atexit")]
    [TestCase("libc_situations.c", "fork_while_threads_and_handlers_allocate")]
    public void AStaticProgramRuns(string program, string scenario)
    {
        Outcome outcome = Linked(program, scenario, "-static").With("MALLOCSHIM_STATS", "1").Succeed();
        Assert.That(outcome.Errors, Does.Match($"policy +{policy}"));
    }

    [Test]
    public void TheLibraryLoadsLate() =>
        Scenarios.Build("late_load.c", "the_library_loads_late", Preload.Flags)
            .With("LIBRARY", Repository.Dist("libmallocshim.so")).With("MALLOCSHIM_POLICY", policy).AssertPasses();

    [Test]
    public void ResultsHoldWhileCallsAreCountedAndNothingIsMapped([ValueSource(nameof(Results))] string scenario) =>
        Scenarios.Build("libc_results.c", scenario, Preload.Flags).Under(policy)
            .With("MALLOCSHIM_STATS", "/dev/null")
            .With("MALLOCSHIM_MMAP_THRESHOLD", scenario == "mallinfo_follows_the_heap" ? "" : "off")
            .AssertPasses();

    [Test]
    public void ABadCallGetsOneLine(
        [ValueSource(nameof(Misuses))] string scenario, [Values("", "report")] string action)
    {
        Outcome outcome = Scenarios.Build("libc_misuse.c", scenario, Preload.Flags)
            .Under(policy).With("MALLOCSHIM_ON_ERROR", action).Run();

        string[] words = scenario.Split('_');
        string start = $"mallocshim: {words[0]}({outcome.Output.Trim()}): {words[1]}";
        Assert.That(outcome.ErrorLines, Has.Length.EqualTo(1).And.All.StartsWith(start), outcome.Errors);
        Assert.That(outcome.Status, Is.EqualTo(action == "report" ? 0 : Outcome.Aborted));
    }

    private Command Linked(string program, string scenario, params string[] flags) =>
        Scenarios.Build(program, scenario, [.. Preload.Flags, .. flags, .. CCompiler.LinkWith("mallocshim")])
            .With("MALLOCSHIM_POLICY", policy);
}
