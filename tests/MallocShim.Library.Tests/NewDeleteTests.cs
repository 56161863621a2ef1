namespace MallocShim.Library.Tests;

/// <summary>C++'s <c>new</c> and <c>delete</c>, whoever else defines some of them.</summary>
[TestFixture("fast")]
[TestFixture("best-fit")]
[TestFixture(Preload.Glibc)]
internal sealed class NewDeleteTests(string policy)
{
    private const string OwnForms = "the_forms_that_were_left_reach_the_programs_own";

    private static readonly string[] s_plain = ["every_form_works", "a_failure_calls_the_handler_and_throws"];

    [SetUp]
    public void RequireTheCompiler() => Prerequisite.Require("g++");

    [Test]
    public void ThePreloadedFormsKeepTheStandard([ValueSource(nameof(s_plain))] string scenario) =>
        new Command(Build(), scenario).Under(policy).AssertPasses();

    [Test]
    public void AStaticProgramKeepsTheStandard([ValueSource(nameof(s_plain))] string scenario) =>
        new Command(Build("-static", Repository.Dist("libmallocshim.a")), scenario).AssertPasses();

    [Test]
    public void AProgramMayReplaceSome([Values("-DOWN_NEW", "-DOWN_MALLOC")] string flag) =>
        new Command(Build(flag), OwnForms).Under(policy).AssertPasses();

    [Test]
    public void ALibraryOfTheProgramMayReplaceSome() =>
        new Command(Build("-DBESIDE_LIBRARY", Build("-DLIBRARY", "-DOWN_NEW", "-shared", "-fPIC")), OwnForms)
            .Under(policy).AssertPasses();

    [Test]
    public void APluginOfACProgramCanThrow() =>
        Scenarios.Build("plugin_host.c", "new_throws_inside_a_plugin", Preload.Flags)
            .With("PLUGIN", Build("-shared", "-fPIC")).Under(policy).AssertPasses();

    private static string Build(params string[] flags) =>
        CCompiler.BuildWith("g++", "programs/new_delete.cpp", [.. Preload.Flags, "-fno-inline", .. flags]);
}
