namespace MallocShim.Library.Tests;

/// <summary>The fork handlers last as long as the library's code does, however it was linked.</summary>
[Category(Scenarios.Category)]
[Slow]
internal sealed class ForkAtExitTests
{
    private const string Program = "fork_at_exit.c";

    private static IEnumerable<string> Exits => Scenarios.In(Program);

    private static IEnumerable<string> Allocators => [Preload.Glibc, .. Preload.PoliciesAndWatchers];

    [Test]
    public void WithAPreloadedLibrary(
        [ValueSource(nameof(Exits))] string scenario, [ValueSource(nameof(Allocators))] string policy) =>
        Scenarios.Build(Program, scenario, Preload.Flags).Under(policy).AssertPasses();

    [Test]
    public void WithASharedLibrary(
        [ValueSource(nameof(Exits))] string scenario, [Values("mallocshim", "mymalloc")] string library) =>
        Scenarios.Build(Program, scenario, [.. FlagsFor(library), .. CCompiler.LinkWith(library)]).AssertPasses();

    [Test]
    public void WithAStaticLibrary(
        [ValueSource(nameof(Exits))] string scenario,
        [Values("mallocshim", "mymalloc")] string library,
        [Values("-pie", "-no-pie", "-static", "-static-pie")] string kind) =>
        Scenarios.Build(Program, scenario, [.. FlagsFor(library), kind, Repository.Dist($"lib{library}.a")])
            .AssertPasses();

    [Test]
    public void APluginWithAStaticLibraryInsideMayBeUnloaded()
    {
        string plugin = CCompiler.Build(
            "programs/unloaded_plugin.c",
            [.. Preload.Flags, "-DLIBRARY", "-shared", "-fPIC", Repository.Dist("libmymalloc.a")]);
        Scenarios.Build("unloaded_plugin.c", "a_fork_calls_no_handler_of_an_unloaded_plugin", Preload.Flags)
            .With("PLUGIN", plugin).AssertPasses();
    }

    private static string[] FlagsFor(string library) =>
        [.. Preload.Flags, library == "mymalloc" ? "-DCOURSE" : "-UCOURSE"];
}
