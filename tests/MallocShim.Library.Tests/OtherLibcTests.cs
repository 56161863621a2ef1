namespace MallocShim.Library.Tests;

/// <summary>What the contract tests leave out, on the C libraries that lack parts of a recent glibc.</summary>
[TestFixture(LibcBuild.Rhel8)]
[TestFixture(LibcBuild.Musl)]
[Slow]
internal sealed class OtherLibcTests(LibcBuild libc)
{
    private static IEnumerable<string> CourseApi => Scenarios.In("course_api.c");

    private static IEnumerable<string> CourseThreads => Scenarios.In("course_threads.c");

    private static IEnumerable<string> Unloading => Scenarios.In("unloading.c");

    private static IEnumerable<string> Background => Scenarios.In("background.c");

    [SetUp]
    public void RequireTheLibc() => libc.Require();

    [Test]
    public void TheCoursesFunctionsKeepTheirContract(
        [ValueSource(nameof(CourseApi))] string scenario, [Values("-DFF", "-DBF")] string policy) =>
        Linked("course_api.c", scenario, policy).AssertPasses();

    [Test]
    public void TheCoursesThreadsShareTheHeap(
        [ValueSource(nameof(CourseThreads))] string scenario,
        [Values("-DLOCK_VERSION", "-DNOLOCK_VERSION")] string version) =>
        Linked("course_threads.c", scenario, version).AssertPasses();

    [Test]
    public void TheCoursesHeapIsOnTheBreakWhereThatCanGrow() =>
        Assert.That(
            Linked("source_probe.c", "probe", "-DFF").Run(),
            Is.EqualTo(new Outcome(0, libc.IsMusl() ? "mmap mmap\n" : "sbrk mmap\n", "")));

    [Test]
    public void AskingForTheBreakAloneWorks() =>
        Assert.That(
            Linked("source_probe.c", "probe", "-DFF").With("MALLOCSHIM_SOURCE", "sbrk").Run(),
            Is.EqualTo(new Outcome(0, libc.IsMusl() ? "mmap mmap\n" : "sbrk sbrk\n", "")));

    [Test]
    public void AStaticLibraryLinksAsTheManualSays()
    {
        var readme = new Readme();
        readme.Save("app.c", "#include <stdlib.h>\nint main(void) { return !malloc(1); }\n");
        string link = libc.IsMusl()
            ? Readme.Snippet("musl-gcc -static", "docs/install.md")
            : $"gcc app.c dist/libmallocshim.a -pthread {string.Join(' ', libc.Flags())}\n";
        Assert.That(readme.Shell(link + "MALLOCSHIM_STATS=1 ./a.out").Succeed().Errors, Does.Contain("peak heap"));
    }

    [Test]
    public void TheArenaWorks() =>
        Assert.That(Linked("arena.c", "print_the_capacity").Succeed().Output, Is.EqualTo("511 64 1 0 0 "));

    // On musl, the two copies of the library want the same addresses for their breaks.
    [Test]
    public void TheCoursesLibraryMayBeLoadedLate([Values] bool isBesideAPreloadedOne)
    {
        Command load = new Command(libc.Compile("late_libpthread.c"), "the_library_is_loaded_by_dlopen")
            .With("LIBRARY", Path.Combine(libc.Dist(), "libmymalloc.so"));
        (isBesideAPreloadedOne ? load.Preloaded() : load).AssertPasses();
    }

    [Test]
    public void ThreadsMayComeFromALibraryThatIsLoadedLate() =>
        new Command(libc.Compile("late_libpthread.c"), "short_threads_leave_nothing_behind").Preloaded().AssertPasses();

    [Test]
    public void TheBackgroundThreadKeepsOutOfTheWay([ValueSource(nameof(Background))] string scenario)
    {
        MuslExemptions.Apply(scenario, libc);
        libc.Scenario("background.c", scenario, "fast").With("MALLOCSHIM_BACKGROUND", "on").AssertPasses();
    }

    [Test]
    public void AStackIsWalkedWithoutTheLoader(
        [ValueSource(nameof(Unloading))] string scenario,
        [Values(Preload.GuardEach, Preload.Profile)] string watcher) =>
        WithPlugins(scenario, watcher).With("MALLOCSHIM_PROFILE_RATE", "1").AssertPasses();

    [Test]
    public void TheProfileHasWholeStacksThroughAPlugin()
    {
        string profile = Scratch.NewPath("profile");
        WithPlugins("a_plugin_holds_a_block", "fast").With("MALLOCSHIM_PROFILE", profile).AssertPasses();
        Assert.That(
            new Command(Repository.Dist("mallocshim"), "report", "--folded", "live", profile).Succeed().Output,
            Does.Contain("main;a_plugin_holds_a_block;keep_a_block;allocate_in_plugin "));
    }

    [Test]
    public void DebugNamesEachStack()
    {
        string program = libc.Compile("corruptions.c", "-g", "-pthread");
        Outcome outcome = new Command(Repository.Dist("mallocshim"), "debug", "--", program, "write-after-free").Run();
        Assert.That(
            outcome.Errors,
            Does.Match(@"(?s)accessed at:\n +#0 \w+ at .* main at .*allocated at:.* main at .*freed at:.* main at ")
                .And.Not.Contain("libc_start"));
    }

    private Command Linked(string program, string scenario, params string[] flags)
    {
        string dist = libc.Dist();
        string[] linking = ["-O2", "-pthread", $"-I{dist}", $"-L{dist}", $"-Wl,-rpath={dist}", "-lmymalloc"];
        return new(libc.Compile(program, [.. flags, .. linking]), scenario);
    }

    private Command WithPlugins(string scenario, string policy)
    {
        string Plugin(string level) => libc.Compile("unloading.c", level, "-DLIBRARY", "-shared", "-fPIC");
        return libc.Scenario("unloading.c", scenario, policy).With("PLUGIN", Plugin("-O2"))
            .With("OTHER_PLUGIN", Plugin("-O0"));
    }
}
