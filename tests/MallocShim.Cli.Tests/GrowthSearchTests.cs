using MallocShim.Cli.Profiles;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Tests;

/// <summary>
/// Five minutes of a server that holds 200 MiB, at the default rate, many times over. All its stacks share a call site.
/// </summary>
internal sealed class GrowthSearchTests
{
    private const long Rate = 512 << 10, End = 300_000, Forever = long.MaxValue;
    private const int DataSamples = 400, Runs = 200;
    private const long Loader = 0x10, Writer = 0x20, Leaker = 0x30;

    /// <param name="lifetime">A value's mean life in milliseconds, after which other code overwrites it.</param>
    [Test]
    public void ALeakOfTwoMiBAMinuteIsNamedWhereItPartsFromTheData([Values(1e12, 1e7, 3e5, 1e4)] double lifetime)
    {
        string[] marks = Simulate(random => [.. Data(random, lifetime, writers: 1), Leak(random, samples: 20)]);
        Assert.That(marks.Count(each => each == $"prog+0x{Leaker:x}"), Is.AtLeast(0.9 * Runs));
    }

    [Test]
    public void DataThatIsOnlyOverwrittenIsHardlyEverMarked(
        [Values(1e7, 3e6, 3e5, 6e4, 1e4)] double lifetime, [Values(1, 20)] int writers) =>
        Assert.That(
            Simulate(random => Data(random, lifetime, writers)).Count(marks => marks != ""), Is.AtMost(0.05 * Runs));

    [Test]
    public void GrowthThatOnlyReplacesIsSaidToBeUnmarked() =>
        Assert.That(
            Report(Data(new Random(1), lifetime: 1e6, writers: 1)).Notes,
            Has.One.Match($@"^prog\+0x{Writer:x} grows by .* but is not marked"));

    [Test]
    public void TooFewSamplesGetARateInTheTerminalAndOnThePage()
    {
        var leak = new MadeStack(1, time => time / 100_000 * Rate);
        string path = new MadeProfile { Rate = Rate, Milliseconds = End, Stacks = [leak] }.Save();
        const string Advice = "too few to tell a leak of less than 8.0 MiB in all.*--rate 32K";
        Command report = Tool.With("report", "--html", "p.html", path);
        Assert.That(report.Succeed().Output, Does.Match(Advice));
        Assert.That($"{report.Ask("document.body.innerText")}", Does.Match(Advice));
    }

    /// <returns>For each run, the functions that are named as growing.</returns>
    private static string[] Simulate(Func<Random, MadeStack[]> stacksOf) =>
    [
        .. Enumerable.Range(0, Runs).Select(seed =>
            string.Join(' ', Report(stacksOf(new Random(seed))).Growing.Select(site => site.Frames[0].Function))),
    ];

    private static ProfileReport Report(MadeStack[] stacks)
    {
        Profile profile =
            ProfileReader.Read(new MadeProfile { Rate = Rate, Milliseconds = End, Stacks = stacks }.Save());
        return ProfileReport.Of(profile, new Names(profile), top: 10);
    }

    private static MadeStack Leak(Random random, int samples) =>
        Stack(Leaker, Births(random, samples).Select(birth => (birth, Forever))) with { BlockSize = 200 };

    /// <summary>A value that is overwritten is drawn anew, so the writers' samples are not the loader's.</summary>
    private static MadeStack[] Data(Random random, double lifetime, int writers) =>
    [
        Stack(Loader, Enumerable.Range(0, DataSamples).Select(_ => (0L, Draw(random, lifetime)))),
        .. Enumerable.Range(0, writers).Select(writer => Stack(
            Writer + (writer << 8),
            Births(random, DataSamples * End / lifetime / writers)
                .Select(birth => (birth, birth + Draw(random, lifetime))))),
    ];

    private static IEnumerable<long> Births(Random random, double mean)
    {
        for (long time = Draw(random, End / mean); time < End; time += Draw(random, End / mean))
            yield return time;
    }

    private static long Draw(Random random, double mean) =>
        (long)Math.Round(-mean * Math.Log(1 - random.NextDouble()));

    private static MadeStack Stack(long caller, IEnumerable<(long Birth, long Death)> drawn)
    {
        (long Birth, long Death)[] samples = [.. drawn];
        long[] births = [.. samples.Where(each => each.Death > End).Select(each => each.Birth)];
        return new MadeStack(1, time => Rate * samples.Count(each => each.Birth <= time && time < each.Death))
        {
            Callers = [2, 3, 4, 5, 6, caller, 7],
            BlockSize = 1000,
            Freed = Rate * (samples.Length - births.Length),
            MeanBirth = births.Sum() / Math.Max(births.Length, 1),
        };
    }
}
