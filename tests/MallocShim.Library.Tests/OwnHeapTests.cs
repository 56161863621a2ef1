namespace MallocShim.Library.Tests;

/// <summary>The heaps of <c>mallocshim.h</c>, from C.</summary>
[Category(Scenarios.Category)]
internal sealed class OwnHeapTests
{
    private static IEnumerable<TestCaseData> Cases =>
        from policy in (string[])["BEST_FIT", "FIRST_FIT", "WORST_FIT", "LIFO_FIT", "GOOD_FIT", "FAST"]
        from program in (string[])["own_heaps.c", "own_heap_resets.c", "own_heap_memory.c"]
        from scenario in Scenarios.In(program)
        where policy != "FAST" || !scenario.StartsWith("in_a_buffer", StringComparison.Ordinal)
        select new TestCaseData(policy, program, scenario);

    private static IEnumerable<string> Errors => Scenarios.In("own_heap_errors.c");

    [TestCaseSource(nameof(Cases))]
    [Slow]
    public void TheFunctionsKeepTheirContract(string policy, string program, string scenario) =>
        Build(program, scenario, $"-DPOLICY=MALLOCSHIM_{policy}").AssertPasses();

    [Test]
    public void BadInputGetsOneLineWithItsCause([ValueSource(nameof(Errors))] string scenario) =>
        Assert.That(
            Build("own_heap_errors.c", scenario).With("MALLOCSHIM_ON_ERROR", "report").Succeed().ErrorLines,
            Has.Length.EqualTo(1).And.All.Contains(scenario.Replace('_', ' ')));

    [TestCase("", Outcome.Aborted)]
    [TestCase("exit", 2)]
    public void ABadFreeStopsTheProgram(string action, int status) =>
        Assert.That(
            Build("own_heap_errors.c", "double_free").With("MALLOCSHIM_ON_ERROR", action).Run().Status,
            Is.EqualTo(status));

    private static Command Build(string program, string scenario, params string[] flags) =>
        Scenarios.Build(program, scenario, [.. flags, .. Preload.Flags, .. CCompiler.LinkWith("mallocshim")]);
}
