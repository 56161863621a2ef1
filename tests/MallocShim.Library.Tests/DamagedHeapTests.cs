namespace MallocShim.Library.Tests;

/// <summary>A write over what the heap keeps in a free block gets one line and an abort, never a crash.</summary>
[Category(Scenarios.Category)]
internal sealed class DamagedHeapTests
{
    private static readonly string[] s_garbage =
        ["text", "0", "42", "0xFFFFFFFFFFFFFFFF", "0xABABABABABABABAB", "pointer", "decrement"];

    /// <summary>The heaps that keep each structure, which starts a scenario's name. A policy is malloc's.</summary>
    private static readonly Dictionary<string, string[]> s_keepers = new()
    {
        ["links"] = ["best-fit", "worst-fit", "lifo-fit", "good-fit", "bf", "wf", "nolock", "own"],
        ["tags"] = ["best-fit", "first-fit", "worst-fit", "lifo-fit", "good-fit", "ff", "bf", "nolock", "own"],
        ["tree"] = ["best-fit", "worst-fit", "bf", "own"],
        ["trim"] = ["bf", "ff"],
        ["remote"] = ["nolock"],
    };

    private static IEnumerable<TestCaseData> Cases =>
        from scenario in Scenarios.In("damage.c")
        from heap in s_keepers[scenario.Split('_')[0]]
        select new TestCaseData(scenario, heap);

    [TestCaseSource(nameof(Cases))]
    public void TheBlockIsNamed(string scenario, string heap)
    {
        Command program = Scenarios
            .Build("damage.c", scenario, [.. Preload.Flags, .. CCompiler.LinkWith("mallocshim")])
            .With("HEAP", heap)
            .With("MALLOCSHIM_POLICY", heap.EndsWith("-fit", StringComparison.Ordinal) ? heap : "fast");
        foreach (string garbage in s_garbage)
        {
            Outcome outcome = program.With("GARBAGE", garbage).Run();

            Assert.That(outcome.Status, Is.EqualTo(Outcome.Aborted), garbage);
            Assert.That(
                outcome.Errors,
                Does.Match(
                    $"^mallocshim: damaged heap: the block (at {outcome.OutputLines[0]}|that ends at "
                    + $"{outcome.OutputLines[1]}) .*write after free or an overflow.*mallocshim debug.*\n$"),
                garbage);
        }
    }
}
