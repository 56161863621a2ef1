using System.Reflection;
using System.Text.RegularExpressions;
using MallocShim.Core.Os;

namespace MallocShim.Library.Tests;

/// <summary>No correct program is killed, hung or crashed by the library, whatever else is in its process.</summary>
[TestFixtureSource(typeof(Preload), nameof(Preload.Policies))]
[Category(Scenarios.Category)]
internal sealed class SurvivalTests(string policy)
{
    private static IEnumerable<string> OwnMalloc => Scenarios.In("own_malloc.c");

    private static IEnumerable<string> Edges => Scenarios.In("edges.c");

    private static string[] DocumentedCalls =>
    [
        .. Regex.Matches(
            File.ReadAllText(Repository.PathTo("docs", "preload.md")).Split("## System calls")[1].Split("\n## ")[0],
            @"(?<=^\|.*`)\w+(?=`)",
            RegexOptions.Multiline).Select(match => match.Value),
    ];

    [Test]
    public void TheDocsListEverySystemCall()
    {
        IEnumerable<string> made = typeof(SystemCall).GetProperties(BindingFlags.Public | BindingFlags.Static)
            .Select(call => call.Name.ToLowerInvariant());
        Assert.That(
            DocumentedCalls.Select(call => Regex.Replace(call, "_|64", "")), Is.EquivalentTo(made.Append("brk")));
    }

    [Test]
    public void AFilterThatKillsOnAnyOtherCallIsNeverMet(
        [Values("SOURCE=auto", "SOURCE=mmap", "STATS", "TRACE")] string option)
    {
        string allowed = string.Join(',', DocumentedCalls.Select(call => "SYS_" + call));
        string[] words = [.. option.Split('='), Scratch.NewPath("output")];
        Scenarios.Build("sandbox.c", "every_path_stays_within_the_list", [.. Preload.Flags, $"-DALLOWED={allowed}"])
            .Under(policy).With("MALLOCSHIM_" + words[0], words[1]).AssertPasses();
    }

    [Test]
    public void AProgramMayWorkAtTheEdge([ValueSource(nameof(Edges))] string scenario) =>
        Scenarios.Build("edges.c", scenario, [.. Preload.Flags, .. CCompiler.LinkWith("mallocshim"), "-rdynamic"])
            .With("MALLOCSHIM_POLICY", policy).AssertPasses();

    [Test]
    public void ABlockMayLieFarFromBusySlabs([Values("-UOWN_HEAP", "-DOWN_HEAP")] string heap) =>
        Scenarios.Build(
            "far_blocks.c",
            "a_far_block_is_measured_resized_and_freed",
            [.. Preload.Flags, heap, .. CCompiler.LinkWith("mallocshim")])
            .With("MALLOCSHIM_POLICY", policy).AssertPasses();

    [Test]
    public void AForkMayWaitForAThreadThatAllocates([Values("off", "1", "debug")] string guard) =>
        DuringAFork("every_call_is_served_while_a_fork_waits_for_it").With("MALLOCSHIM_GUARD", guard).AssertPasses();

    [Test]
    public void ASecondFreeDuringAForkStopsAtThatCall([Values("small", "large")] string size)
    {
        Outcome outcome = DuringAFork($"a_{size}_block_is_freed_twice").Run();
        Assert.That((outcome.Status, outcome.Output), Is.EqualTo((128 + 6, "freed once\n")));
        Assert.That(outcome.Errors, Does.StartWith("mallocshim: free(0x"));
    }

    [Test]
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
        (how is "archive" or "static" ? program.With("MALLOCSHIM_POLICY", policy) : program.Under(policy))
            .AssertPasses();
    }

    private Command DuringAFork(string scenario) =>
        Scenarios.Build(
            "fork_waits.c",
            scenario,
            [.. Preload.Flags, "-static", "-Wl,--undefined=mallocshim_verify", Repository.Dist("libmallocshim.a")])
            .With("MALLOCSHIM_POLICY", policy);
}
