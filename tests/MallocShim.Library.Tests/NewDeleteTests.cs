namespace MallocShim.Library.Tests;

/// <summary>C++'s <c>new</c> and <c>delete</c>, whoever else defines some of them.</summary>
[TestFixture("fast")]
[TestFixture("best-fit")]
[TestFixture(Preload.Glibc)]
[TestFixtureSource(typeof(Preload), nameof(Preload.Watchers))]
[Category(Scenarios.Category)]
internal sealed class NewDeleteTests(string policy)
{
    private const string OwnForms = "the_forms_that_were_left_reach_the_programs_own";

    private static readonly string[] s_plain = ["every_form_works", "a_failure_calls_the_handler_and_throws"];

    private static readonly string[] s_cppLibrary = ["-Wl,--no-as-needed", "-lstdc++"];

    [SetUp]
    public void RequireTheCompiler() => Prerequisite.Require("g++");

    [Test]
    public void ThePreloadedFormsKeepTheStandard([ValueSource(nameof(s_plain))] string scenario) =>
        new Command(Build(), scenario).Under(policy).AssertPasses();

    [Test]
    public void AStaticProgramKeepsTheStandard([ValueSource(nameof(s_plain))] string scenario) =>
        new Command(Build("-static", Repository.Dist("libmallocshim.a")), scenario).WithPolicy(policy).AssertPasses();

    [Test]
    public void AProgramMayReplaceSome([Values("-DOWN_NEW", "-DOWN_MALLOC")] string flag) =>
        new Command(Build(flag), OwnForms).Under(policy).AssertPasses();

    [Test]
    public void ALibraryOfTheProgramMayReplaceSome() =>
        new Command(Build("-DBESIDE_LIBRARY", Build("-DLIBRARY", "-DOWN_NEW", "-shared", "-fPIC")), OwnForms)
            .Under(policy).AssertPasses();

    [Test]
    public void APluginOfACProgramCanThrow() =>
        Host("new_throws_inside_a_plugin", hasCpp: false).With("PLUGIN", Build("-shared", "-fPIC")).AssertPasses();

    [Test]
    public void APluginWithTheCppLibraryInsideCanThrow() =>
        Host("new_throws_inside_a_plugin", hasCpp: false).With("PLUGIN", Build("-shared", "-fPIC", "-static-libstdc++"))
            .AssertPasses();

    [Test]
    public void APluginsConstructorMayWaitForAThreadThatThrows([Values] bool hostHasCpp) =>
        Host("a_plugin_loads", hostHasCpp).With("PLUGIN", Build("-shared", "-fPIC", "-DCONSTRUCTOR_WAITS"))
            .AssertPasses();

    [Test]
    public void APluginsConstructorMayWaitForAThreadThatRegistersForkHandlers() =>
        Host("a_plugin_loads", hasCpp: false)
            .With("PLUGIN", CCompiler.Build("programs/waiting_plugin.c", [.. Preload.Flags, "-shared", "-fPIC"]))
            .AssertPasses();

    [Test]
    public void TheLoadersErrorIsLeftAlone(
        [Values("main_starts_with_no_error", "new_keeps_dlerror", "fork_handlers_keep_dlerror")] string scenario,
        [Values] bool hostHasCpp) =>
        Host(scenario, hostHasCpp).With("PLUGIN", Build("-shared", "-fPIC")).AssertPasses();

    private Command Host(string scenario, bool hasCpp) =>
        Scenarios.Build("plugin_host.c", scenario, [.. Preload.Flags, .. hasCpp ? s_cppLibrary : []]).Under(policy);

    private static string Build(params string[] flags) =>
        CCompiler.BuildWith("g++", "programs/new_delete.cpp", [.. Preload.Flags, "-fno-inline", .. flags]);
}
