using NUnit.Framework.Internal;

namespace MallocShim.Library.Tests;

/// <summary>
/// What programs expect of libc's <c>malloc</c>: under each policy, under the guard and the profile, and on each C
/// library. One fixture is quick, and the rest of the matrix is slow.
/// </summary>
[TestFixtureSource(nameof(Fixtures))]
[Category(Scenarios.Category)]
internal sealed class LibcContractTests(string policy, LibcBuild libc)
{
    private static readonly (string Name, string Value)[] s_variables =
    [
        ("MALLOC_PERTURB_", "165"), ("MALLOC_MMAP_THRESHOLD_", "0x800000"), ("MALLOC_MMAP_MAX_", "2"),
        ("MALLOC_TRIM_THRESHOLD_", "-1"),
    ];

    // glibc's own malloc shows that the scenarios expect the right thing. Only a recent one has all that they call.
    private static IEnumerable<TestFixtureData> Fixtures =>
    [
        .. Matrix(Preload.PoliciesAndGlibc, LibcBuild.Installed, LibcBuild.Debian13),
        .. Matrix(Preload.Watchers, LibcBuild.Installed),
        .. Matrix(Preload.Policies, LibcBuild.Rhel8, LibcBuild.MuslPreloaded, LibcBuild.MuslStatic),
        .. Matrix(["fast"], LibcBuild.Musl),
        .. Matrix([Preload.GuardEach, Preload.Profile], LibcBuild.Rhel8, LibcBuild.Musl),
    ];

    private static IEnumerable<string> Results => Scenarios.In("libc_results.c");

    private static IEnumerable<string> Situations => Scenarios.In("libc_situations.c");

    private static IEnumerable<string> Forks => Scenarios.In("fork.c");

    private static IEnumerable<string> Conventions => Scenarios.In("libc_conventions.c");

    private static IEnumerable<string> SelfManaged => Scenarios.In("libc_self_managed.c");

    [SetUp]
    public void RequireTheLibc() => libc.Require();

    [Test]
    public void TheProgramsRunOnTheChosenLibc()
    {
        string version = libc switch
        {
            LibcBuild.Installed => new Command("getconf", "GNU_LIBC_VERSION").Succeed().Output.Trim(),
            LibcBuild.Debian13 => "glibc 2.41",
            LibcBuild.Rhel8 => "glibc 2.28",
            _ => "musl",
        };
        string line = $"{version}, {(policy == Preload.Glibc ? "its" : "our")} malloc\n";

        // The shell is glibc's, and cannot load a library that was built for musl alone.
        bool hasShell = libc != LibcBuild.MuslPreloaded;
        string scenario = hasShell ? "print_the_version_around_a_shell_and_an_exec" : "print_the_version";
        Assert.That(
            Build("libc_version.c", scenario).Run(),
            Is.EqualTo(new Outcome(0, hasShell ? line + line : line, "")));
    }

    [Test]
    public void ForkWorksAtAnyMoment([ValueSource(nameof(Forks))] string scenario) =>
        Build("fork.c", scenario).AssertPasses();

    [Test]
    public void GlibcsConventionsHold([ValueSource(nameof(Conventions))] string scenario) =>
        s_variables.Where(variable => scenario.EndsWith(variable.Name, StringComparison.Ordinal))
            .Aggregate(Build("libc_conventions.c", scenario), (command, set) => command.With(set.Name, set.Value))
            .AssertPasses();

    [Test]
    public void EachCallGivesGlibcsResult([ValueSource(nameof(Results))] string scenario) =>
        Build("libc_results.c", scenario).AssertPasses();

    // With one arena, glibc too reuses what another thread freed.
    [Test]
    public void HardSituationsAreHandled([ValueSource(nameof(Situations))] string scenario) =>
        Build("libc_situations.c", scenario).With("MALLOC_ARENA_MAX", "1").AssertPasses();

    [Test]
    public void AProgramMayManageItsOwnResources([ValueSource(nameof(SelfManaged))] string scenario)
    {
        Assume.That(
            (scenario, libc, policy) is not
                ("all_memory_is_locked_from_the_start", LibcBuild.Rhel8, Preload.GuardEach or Preload.Profile),
            "the 2 MiB gaps in that glibc's files leave too little of the 8 MiB limit for a watcher's tables");
        Build("libc_self_managed.c", scenario).AssertPasses();
    }

    [Test]
    public void LargerPagesWork([Values(16384, 65536)] int pageSize, [Values("auto", "mmap")] string source) =>
        Build("libc_large_pages.c", "the_page_size_is_read_at_run_time", $"-DPAGE={pageSize}", "-rdynamic")
            .With("MALLOCSHIM_SOURCE", source).AssertPasses();

    [Test]
    public void ABadFreeAborts(
        [Values("free_double_small", "free_interior_misaligned", "free_foreign_on_the_stack")] string scenario)
    {
        Outcome outcome = Build("libc_misuse.c", scenario).Run();
        Assert.That(
            (outcome.Status, outcome.Errors.Contains("free", StringComparison.Ordinal)),
            Is.EqualTo((Outcome.Aborted, true)));
    }

    [Test]
    public void GrepFindsItsLine()
    {
        Assume.That(libc, Is.AnyOf(LibcBuild.Installed, LibcBuild.Debian13), "grep needs a glibc as new as its own");
        Assert.That(
            (libc.Start("/bin/grep", "-E", "b+|^$") with { Input = "a\nbb\n" }).Under(policy).Run(),
            Is.EqualTo(new Outcome(0, "bb\n", "")));
    }

    // The full test places blocks at set distances from slabs, and a guarded block lies where the guard puts it.
    [Test]
    public void ThreadsSurviveTheStressTest()
    {
        string scenario = policy is Preload.GuardEach or Preload.Debug ? "shared_blocks" : "stress";
        (Build("stress.c", scenario) with { Timeout = TimeSpan.FromHours(1) }).AssertPasses();
    }

    private static IEnumerable<TestFixtureData> Matrix(string[] policies, params LibcBuild[] builds)
    {
        foreach ((LibcBuild build, string each) in from build in builds from each in policies select (build, each))
        {
            var fixture = new TestFixtureData(each, build);
            if ((each, build) is not ("fast", LibcBuild.Installed))
                fixture.Properties.Add(PropertyNames.Category, "Slow");
            yield return fixture;
        }
    }

    private Command Build(string program, string scenario, params string[] flags)
    {
        GuardExemptions.Apply(scenario, policy);
        MuslExemptions.Apply(scenario, libc);
        return libc.Scenario(program, scenario, policy, flags);
    }
}
