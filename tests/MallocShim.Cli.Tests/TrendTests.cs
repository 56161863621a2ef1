using System.Text.Json.Nodes;
using MallocShim.Cli.Profiles;
using static MallocShim.Cli.Tests.Profiled;

namespace MallocShim.Cli.Tests;

/// <summary>Ages and trends, on stacks whose past is chosen.</summary>
internal sealed class TrendTests
{
    private const long Rate = 1 << 16;

    private static readonly MadeStack s_leak = new(1, time => 200 * time) { MeanBirth = 5000 };
    private static readonly MadeStack s_cache = new(2, time => Math.Min(time, 100) * MiB) { Changed = 100 };

    [Test]
    public void ALeakHasItsAgeAndItsPace([Values(8192, 10_000, 12_287, 15_000, 86_400_000)] long milliseconds) =>
        Assert.That(
            TrendOf(s_leak, milliseconds), Is.EqualTo(new Trend((milliseconds - 5000) / 1000.0, 200_000, true)));

    [Test]
    public void AStartUpCacheIsOldAndLevel() => Assert.That(TrendOf(s_cache), Is.EqualTo(new Trend(10, 0, false)));

    [Test]
    public void OneLateStepIsNoTrend([Values(6500, 9900)] int when) =>
        Assert.That(
            TrendOf(new MadeStack(1, time => time < when ? MiB : 90 * MiB) { Changed = when }),
            Has.Property(nameof(Trend.KeepsGrowing)).False.And.Property(nameof(Trend.BytesPerSecond)).Positive);

    [Test]
    public void AFewSamplesAreNoTrend() =>
        Assert.That(TrendOf(new MadeStack(1, time => 40 * time)).KeepsGrowing, Is.False);

    [Test]
    public void ABufferThatIsEnlargedAgainAndAgainIsMarked() =>
        Assert.That(TrendOf(s_leak with { IsOneBlock = true, Freed = 900 * MiB }).KeepsGrowing);

    [Test]
    public void SteadyChurnIsHardlyEverMarked([Values(2, 20, 200)] int meanSamples)
    {
        var random = new Random(meanSamples);
        long Level(long time) => Rate * Enumerable.Range(0, 20 * meanSamples).Count(_ => random.Next(20) == 0);
        var made = new MadeProfile
        {
            Stacks = [.. Enumerable.Range(1, 1000)
                .Select(address => new MadeStack(address, Level) { Freed = 1L << 32 })],
        };
        Assert.That(
            ProfileReader.Read(made.Save()).Sites.Count(site => Trend.Of([site], 10_000)?.KeepsGrowing == true),
            Is.LessThan(5));
    }

    [Test]
    public void ALeakIsShownThoughItIsNotAmongTheLargest()
    {
        string path = new MadeProfile { Stacks = [s_cache, s_leak] }.Save();
        JsonNode report = Tool.With("report", "--top", "1", "--json", path).Succeed().Json();
        Assert.That((bool)report["live"]!["sites"]![0]!["keeps_growing"]!, Is.False);
        Assert.That((long)report["growing"]!.AsArray().Single()!["bytes_per_second"]!, Is.EqualTo(200_000));
        Assert.That(
            Tool.With("report", "--top", "1", path).Succeed().Output,
            Does.Match(@"5.0 s +GROWING \+195.3 KiB/s +prog\+0x1").And.Match(@"10.0 s +level +prog\+0x2"));
    }

    private static Trend TrendOf(MadeStack stack, long milliseconds = 10_000)
    {
        var made = new MadeProfile { Stacks = [stack], Milliseconds = milliseconds };
        return Trend.Of(ProfileReader.Read(made.Save()).Sites, milliseconds)!;
    }
}
