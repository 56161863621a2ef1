namespace MallocShim.Library.Tests;

/// <summary>What the default policy promises about mistakes, and any policy about resident memory.</summary>
[Category(Scenarios.Category)]
internal sealed class FastPolicyTests
{
    private static IEnumerable<string> Mistakes => Scenarios.In("mistakes.c");

    private static IEnumerable<string> MemoryKinds => Scenarios.In("resident_memory.c");

    private static IEnumerable<string> Peaks => Scenarios.In("peak_memory.c");

    [Test]
    public void MistakesAreCaughtOrHarmless([ValueSource(nameof(Mistakes))] string scenario) =>
        Scenarios.Build("mistakes.c", scenario, [.. Preload.Flags, .. CCompiler.LinkWith("mallocshim")]).AssertPasses();

    [Test]
    public void ResidentMemoryFollowsUse(
        [ValueSource(nameof(MemoryKinds))] string scenario, [Values("fast", "best-fit")] string policy) =>
        Scenarios.Build("resident_memory.c", scenario, [.. Preload.Flags, "-rdynamic"]).Under(policy).AssertPasses();

    [Test]
    public void ThePeakStaysNearWhatIsLive([ValueSource(nameof(Peaks))] string scenario) =>
        Scenarios.Build("peak_memory.c", scenario, Preload.Flags).Under("fast").AssertPasses();
}
