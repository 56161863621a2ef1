using System.Text.Json.Nodes;

namespace MallocShim.Cli.Tests;

/// <summary>The trace, the report and the profile of programs that call the courses' functions.</summary>
internal sealed class CourseWatchTests
{
    private const string KnownCalls = "calls 21 0 0 0 10 1, live 13000,";

    private static readonly string[] s_versions = ["FF", "BF", "WF", "TS", "LOCK_VERSION", "NOLOCK_VERSION"];
    private static readonly string[] s_links = ["mymalloc", ":libmymalloc.a", "mallocshim"];

    [Test]
    public void EachFunctionIsWatched([ValueSource(nameof(s_versions))] string version) =>
        AssertKnownCalls(Watched(Build(version), "known_calls"), version);

    [Test]
    public void EachWayToLinkIsWatched([ValueSource(nameof(s_links))] string library) =>
        AssertKnownCalls(Watched(Build("FF", library), "known_calls"), "FF");

    [Test]
    public void APreloadWatchesTheLinkedLibrarysCalls() =>
        AssertKnownCalls(Preloaded(Watched(Build("FF"), "known_calls")), "FF");

    [Test]
    public void WatchingChangesNoPlacementAndNoGetter([ValueSource(nameof(s_versions))] string version)
    {
        string unwatched = new Command(Build(version), "placement").Succeed().Output;
        Command watched = Watched(Build(version), "placement");
        Assert.That(watched.Succeed().Output, Is.EqualTo(unwatched));
        JsonNode atExit = ReportOf(watched)["at_exit"]!;
        Assert.That(unwatched, Does.StartWith($"{atExit["heap_bytes"]} {atExit["free_bytes"]} "));
        Assert.That(
            Tool.With("record", "--output", "t", "--", Build(version), "placement").Succeed().Output,
            Is.EqualTo(unwatched));
    }

    [Test]
    public void ThreadsAndForksKeepTheOrderOfCalls(
        [Values("FF", "TS", "NOLOCK_VERSION")] string version, [Values] bool isPreloaded)
    {
        Command command = Watched(Build(version), "threads_and_forks").With("MALLOCSHIM_SOURCE", "mmap");
        Assert.That((isPreloaded ? Preloaded(command) : command).Succeed().Errors, Is.Empty);

        JsonNode report = ReportOf(command);
        JsonNode replay = Tool.With("replay", "--json", PathOf(command, "t")).Succeed().Json();
        Assert.That(report["course_requests"]!.AsObject().Sum(each => (int)each.Value!), Is.EqualTo(20_000));
        Assert.That((long)replay["peak_live_bytes"]!, Is.EqualTo((long)report["peak_live_bytes"]!));
        Assert.That((long)replay["calls"]!["free"]!, Is.EqualTo((long)report["calls"]!["free"]!));

        // A child also inherits the other threads' calls of malloc that could not wait for the fork.
        Assert.That(
            Directory.GetFiles(command.Folder!, "t.*").Except([PathOf(command, "t")]).Select(SummaryOf).ToList(),
            Has.Count.EqualTo(10).And.All.Match(@"live [3-5]\d\d, .* forked"));
    }

    [Test]
    public void AProfileAloneFollowsThreadsAndForks([Values("BF", "NOLOCK_VERSION")] string version)
    {
        var run = Profiled.By(
            Tool.With("profile", "--output", "p", "--rate", "1", "--", Build(version), "threads_and_forks"));
        Assert.That(
            (run.Outcome.Status, run.BytesIn("keep_records", "allocated"), run.BytesIn("keep_records")),
            Is.EqualTo((0, 20_000_000, 0)));
    }

    [Test]
    public void RunReportsOnce() =>
        Assert.That(
            Tool.With("run", "--stats", "--", Build("BF"), "known_calls").Succeed().ErrorLines,
            Has.One.StartsWith("mallocshim:").And.One.Match("course requests +21 best-fit$"));

    [Test]
    public void CompareHasTheCourseHeapsFigures([Values("mymalloc", ":libmymalloc.a")] string library)
    {
        Command compare = Tool.With(
            "compare", "--runs", "1", "--policies", "fast", "--", Build("FF", library), "known_calls");
        Assert.That(compare.Succeed().Output, Does.Contain("keep their own policy"));
        JsonNode result = (compare with { Arguments = ["compare", "--json", .. compare.Arguments[1..]] })
            .Succeed().Json()["results"]![1]!;
        Assert.That(((int)result["peak_live_bytes"]!, (int)result["course_requests"]!), Is.EqualTo((13_000, 21)));
    }

    [Test]
    public void ACopyInsideAPreloadedProgramHasFilesOfItsOwn()
    {
        Command record =
            Tool.With("record", "--output", "t", "--", Build("FF", ":libmymalloc.a"), "a_fork_before_the_first_call");
        record.Succeed();
        Assert.That(record.Succeed().Errors, Does.Contain("end in .copy1"));
        Assert.That(SummaryOf(PathOf(record, "t.copy1")), Does.StartWith(KnownCalls));
        Assert.That(
            Directory.GetFiles(record.Folder!).Select(SummaryOf).ToList(),
            Has.Count.EqualTo(3).And.One.StartsWith("calls 1 0 0 0 1 0").And.One.StartsWith("calls 0 "));
    }

    [Test]
    public void AStrippedStaticProgramCanBeRecorded()
    {
        string program = Build("FF", "mymalloc", "-static", "-s");
        Command record = Tool.With("record", "--output", "t", "--", program, "known_calls");
        Assert.That(record.Succeed().Errors, Is.Empty);
        Assert.That(SummaryOf(PathOf(record, "t")), Does.StartWith(KnownCalls));
    }

    [Test]
    public void AProgramWithTheStaticMallocKeepsItsFrames()
    {
        Command command = Watched(Build("FF", ":libmallocshim.a"), "malloc_alone");
        Assert.That(Profiled.By(command).Folded("live"), Has.One.EndsWith("main;malloc_alone 10"));
    }

    [Test]
    public void TheArenaIsWatched([ValueSource(nameof(s_links))] string library, [Values] bool isPreloaded)
    {
        Command command = Watched(
            CCompiler.Build("programs/watched_arena.c", ["-O2", .. CCompiler.LinkWith(library)]));
        (isPreloaded ? Preloaded(command) : command).Succeed();

        string ending = isPreloaded && library.EndsWith(".a", StringComparison.Ordinal) ? ".copy1" : "";
        JsonNode report = ReportOf(command, ending);
        Assert.That(SummaryOf(PathOf(command, "t" + ending)), Does.StartWith("calls 102 0 0 0 102 0, live 100,"));
        Assert.That(
            ((int)report["course_requests"]!["arena"]!, (int)report["at_peak"]!["free_bytes"]!),
            Is.EqualTo((102, 4096 - 102)));
        Assert.That(
            new Profiled(null!, PathOf(command, "p" + ending)).Folded("allocated"),
            Has.One.EndsWith("main;take_bytes 101"));
    }

    [Test]
    public void AProgramWithNothingToWatchIsToldSo() =>
        Assert.That(
            Watched(Build("FF"), "malloc_alone").Succeed().ErrorLines,
            Has.Length.EqualTo(1).And.All.Contains("nothing to watch"));

    [Test]
    public void AGetterThatCountsMallocsBlocksSaysSoOnce()
    {
        Command command = Watched(Build("FF"), "a_getter_after_malloc");
        Assert.That(command.Succeed().Errors, Is.Empty);
        Assert.That(Preloaded(command).Succeed().ErrorLines, Has.Length.EqualTo(1).And.All.Contains("shares the heap"));
    }

    private static string Build(string version, string library = "mymalloc", params string[] flags) =>
        CCompiler.Build(
            "programs/watched_course.c", [$"-D{version}", "-O2", "-pthread", .. flags, .. CCompiler.LinkWith(library)]);

    /// <summary>It writes the trace <c>t</c>, the report <c>r</c> and the exact profile <c>p</c>.</summary>
    private static Command Watched(string program, params string[] arguments) =>
        new Command(program, arguments) { Folder = Scratch.NewFolder() }
            .With("MALLOCSHIM_TRACE", "t").With("MALLOCSHIM_STATS", "r")
            .With("MALLOCSHIM_PROFILE", "p").With("MALLOCSHIM_PROFILE_RATE", "1");

    private static Command Preloaded(Command command) =>
        command.With("LD_PRELOAD", Repository.Dist("libmallocshim.so"));

    private static string PathOf(Command command, string name) => Path.Combine(command.Folder!, name);

    private static string SummaryOf(string trace) => Tool.Summary(File.ReadAllBytes(trace));

    private static JsonNode ReportOf(Command command, string ending = "") =>
        JsonNode.Parse(File.ReadAllText(PathOf(command, "r" + ending)))!;

    private static void AssertKnownCalls(Command command, string version)
    {
        var run = Profiled.By(command);
        Assert.That(run.Outcome, Is.EqualTo(new Outcome(0, "", "")));

        JsonNode report = ReportOf(command);
        string policy = version switch { "FF" => "first-fit", "WF" => "worst-fit", _ => "best-fit" };
        Assert.Multiple(() =>
        {
            Assert.That(Directory.GetFiles(command.Folder!).Select(Path.GetFileName), Is.EquivalentTo(["t", "r", "p"]));
            Assert.That(SummaryOf(PathOf(command, "t")), Does.StartWith(KnownCalls).And.Not.Contain("cut short"));
            Assert.That((int)report["course_requests"]![policy]!, Is.EqualTo(21));
            Assert.That((int)report["exit_live_bytes"]!, Is.EqualTo(10_000));
            Assert.That(
                run.Folded("peak"),
                Has.Length.EqualTo(2).And.One.EndsWith(";keep_records 10000").And.One.EndsWith(";borrow_buffer 3000"));
            Assert.That(run.BytesIn("borrow_buffer"), Is.Zero);
        });
    }
}
