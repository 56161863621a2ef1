namespace MallocShim.Library.Tests;

/// <summary>Each form of <c>new</c> and <c>delete</c>, replaced alone, gets the calls that it gets on glibc.</summary>
[Category(Scenarios.Category)]
internal sealed class ReplacedFormTests
{
    private const string Caller = "-DCALLER";
    private const string CppLibrary = "-lstdc++";

    private static IEnumerable<string> Forms => Symbols.ListedUnder("c++");

    [SetUp]
    public void RequireTheCppLibrary() => Prerequisite.Require("g++");

    [Test]
    public void InTheProgram([ValueSource(nameof(Forms))] string form) =>
        AssertIsReached(form, new Command(Build(Caller, Replacing(form), CppLibrary)));

    [Test]
    public void InAProgramThatLinksUsAndNoCppLibrary([ValueSource(nameof(Forms))] string form) =>
        Assert.That(
            new Command(Build([Caller, Replacing(form), .. CCompiler.LinkWith("mallocshim")])).Succeed().OutputLines,
            Does.Contain($"{form} replaced")
                .And.EqualTo(new Command(Build(Caller, Replacing(form), CppLibrary)).Succeed().OutputLines));

    [Test]
    public void InALibraryOfTheProgram([ValueSource(nameof(Forms))] string form) =>
        AssertIsReached(form, new Command(Build(Caller, Library(Replacing(form)), CppLibrary)));

    [Test]
    public void InALibraryWithOnlyTheOldHashTable() =>
        AssertIsReached(
            "_ZdaPv", new Command(Build(Caller, Library(Replacing("_ZdaPv"), "-Wl,--hash-style=sysv"), CppLibrary)));

    [Test]
    public void InALibraryWhoseConstructorRunsBeforeOurs()
    {
        string library = Library(Replacing("_ZdaPv"), Caller, "-DEARLY", "-Wl,-z,initfirst");
        AssertIsReached("_ZdaPv", new Command(Build(Caller, library, CppLibrary)));
    }

    [Test]
    public void InAPluginOfACppProgramItGetsNone([ValueSource(nameof(Forms))] string form) =>
        Assert.That(
            CallsAsOnGlibc(Host(Plugin(Replacing(form)), Plugin(), "-Wl,--no-as-needed", CppLibrary)),
            Does.Contain(form).And.None.Contains("replaced"));

    [Test]
    public void AProgramWithNoCppLibraryKeepsOurForms() =>
        Assert.That(
            new Command(Build([Caller, "-Wl,-z,lazy", .. CCompiler.LinkWith("mallocshim")])).Succeed().OutputLines,
            Is.SupersetOf(Forms));

    private static void AssertIsReached(string form, Command program) =>
        Assert.That(CallsAsOnGlibc(program), Does.Contain($"{form} replaced"));

    private static string[] CallsAsOnGlibc(Command program)
    {
        string[] calls = program.Preloaded().Succeed().OutputLines;
        Assert.That(calls, Is.EqualTo(program.Succeed().OutputLines));
        return calls;
    }

    private static Command Host(string first, string second, params string[] flags) =>
        Scenarios.Build("plugin_host.c", "two_plugins_take_turns", [.. Preload.Flags, .. flags])
            .With("PLUGIN", first).With("SECOND_PLUGIN", second);

    private static string Replacing(string form) => $"-DREPLACED={form}";

    private static string Plugin(params string[] flags) => Library([Caller, .. flags, CppLibrary]);

    private static string Library(params string[] flags) => Build(["-shared", "-fPIC", .. flags]);

    private static string Build(params string[] flags) =>
        CCompiler.Build("programs/replaced_form.c", ["-Wl,--no-as-needed", .. flags]);
}
