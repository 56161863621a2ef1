using MallocShim.Core.Courses.Placement;

namespace MallocShim.Core.Tests;

/// <summary>Seeded random operations on the real heap and on the model, which must agree on every address.</summary>
[Parallelizable(ParallelScope.All)]
internal sealed class PolicyModelTests
{
    public enum Sizes
    {
        Tiny,
        FewSizesManyTies,
        AroundTheTreeBoundary,
        LargeWithTies,
        SharingABound,
        EveryMagnitude,
    }

    private static readonly Settings[] s_settings =
    [
        new(SplitThreshold: 32),
        new(HandsOutTail: true),
        new(Slack: 0),
        new(SplitThreshold: 300, HandsOutTail: true, Slack: 200),
    ];

    [Test]
    public void EachSettingMatchesItsModel(
        [Values] Policy policy,
        [ValueSource(nameof(s_settings))] Settings settings,
        [Values(Sizes.Tiny, Sizes.FewSizesManyTies, Sizes.EveryMagnitude)] Sizes sizes) =>
        Compare([policy], sizes, seed: 5, foreignGaps: false, settings);

    [Test]
    public void OnePolicyMatchesItsModel([Values] Policy policy, [Values] Sizes sizes, [Values(1, 2)] int seed) =>
        Compare([policy], sizes, seed, foreignGaps: false);

    [Test]
    public void GapsLeftByOthersAreNeverUsedOrMergedAcross([Values] Policy policy, [Values] Sizes sizes) =>
        Compare([policy], sizes, seed: 3, foreignGaps: true);

    [Test]
    public void PoliciesShareOneHeap([Values] Sizes sizes, [Values] bool foreignGaps) =>
        Compare([Policy.BestFit, Policy.FirstFit, Policy.WorstFit], sizes, seed: 4, foreignGaps);

    [Test]
    public void TheListPoliciesShareOneHeapWithFirstFit([Values] Sizes sizes) =>
        Compare([Policy.LifoFit, Policy.GoodFit, Policy.FirstFit], sizes, seed: 6, foreignGaps: false);

    private static void Compare(Policy[] policies, Sizes sizes, int seed, bool foreignGaps, Settings? settings = null)
    {
        const int Steps = 3000;
        var random = new Random(seed);
        var model = new ModelHeap(settings ?? new Settings());
        using var heap = new TestHeap(settings: settings);
        var live = new List<long>();

        for (int step = 0; step < Steps; step++)
        {
            if (foreignGaps && random.Next(60) == 0)
            {
                long gap = random.Next(8) == 0 ? 17 << 20 : random.Next(1, 5000);
                model.SkipForeignBytes(gap);
                heap.SkipForeignBytes(gap);
            }

            // Waves of growth and decline. A second policy joins late, so that its index is built over a used heap.
            if (live.Count == 0 || random.Next(100) < (step / 500 % 2 == 0 ? 70 : 40))
            {
                Policy policy = step < Steps / 3 ? policies[0] : policies[random.Next(policies.Length)];
                long request = Draw(sizes, random);
                live.Add(model.Allocate(policy, request));
                Assert.That(heap.Allocate(policy, request), Is.EqualTo(live[^1]), $"step {step}");
            }
            else
            {
                int index = random.Next(live.Count);
                model.Free(live[index]);
                heap.Free(live[index]);
                live.RemoveAt(index);
            }

            Assert.That(
                (heap.Fault, heap.Size, (long)heap.Core.FreeBytes),
                Is.EqualTo(("", model.Size, model.FreeBytes)),
                $"step {step}");

            // Only now and then, because the search also refreshes the bounds and hints under test.
            if (step % 100 == 0)
                Assert.That((long)heap.Core.LargestFreeSize, Is.EqualTo(model.LargestFree), $"step {step}");
        }
    }

    private static long Draw(Sizes sizes, Random random) => sizes switch
    {
        Sizes.Tiny => random.Next(0, 100),
        Sizes.FewSizesManyTies => 32 * random.Next(4, 9),
        Sizes.AroundTheTreeBoundary => random.Next(65_400, 65_700),
        Sizes.LargeWithTies => 70_000 * random.Next(1, 4),
        Sizes.SharingABound => random.Next(261_900, 263_500),
        _ => random.Next(1 << random.Next(1, 21)),
    };
}
