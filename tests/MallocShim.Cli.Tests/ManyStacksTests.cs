using System.Text.Json.Nodes;
using MallocShim.Cli.Profiles;
using static MallocShim.Cli.Tests.Profiled;

namespace MallocShim.Cli.Tests;

/// <summary>A profile stays small, quick and right, however many call stacks its program has.</summary>
[Slow]
internal sealed class ManyStacksTests
{
    // As in profile_stacks.c.
    private const long Paths = 100_000, Block = 100;

    private static readonly Lazy<Profiled> NewPaths = new(() => By(Scenario("keeps_finding_new_paths")));

    [Test]
    public void IdleStacksTakeBoundedRoom()
    {
        Assert.That(new FileInfo(NewPaths.Value.Path).Length, Is.LessThan(7 * MiB));
        Assert.That(ProfileReader.Read(NewPaths.Value.Path).Census!.TablesBytes, Is.LessThan(9 * MiB));
    }

    [Test]
    public void FoldedStacksKeepTheirCallSiteAndTheReportSaysSo()
    {
        Profiled run = NewPaths.Value;
        JsonNode report = Tool.With("report", "--json", run.Path).Succeed().Json();
        Assert.That(run.BytesIn(";churn ", "allocated"), Is.EqualTo(Paths * Block));
        Assert.That(
            (long)report["folded_allocated_bytes"]!,
            Is.GreaterThan(Paths * Block / 2).And.EqualTo(run.BytesIn("(folded callers);", "allocated")));
        Assert.That(run.Outcome.Errors, Does.Contain("were folded"));
    }

    [TestCase("hold_early", "live", MiB)]
    [TestCase("hold_late", "live", 2 * MiB)]
    [TestCase("hold_at_the_peak", "peak", (8 * MiB) + Block)]
    [TestCase("churn_much", "allocated", MiB)]
    public void StacksThatMatterStayWhole(string function, string measure, long bytes)
    {
        string[] lines = [.. NewPaths.Value.Folded(measure).Where(line => line.Contains(function))];
        Assert.That(lines, Has.All.Contains(";main;"));
        Assert.That(NewPaths.Value.BytesIn(function, measure), Is.EqualTo(bytes));
    }

    [Test]
    public void AStackThatWasFoldedSinceTheBaseHasNotShrunk()
    {
        string path = NewPaths.Value.Path, earlier = Path.Combine(Path.GetDirectoryName(path)!, "earlier");
        Profile growth = ProfileReader.Read(path).Since(ProfileReader.Read(earlier));
        Assert.That(growth.Sites.Min(site => site.Allocated.Bytes), Is.Zero);
        Assert.That(
            NewPaths.Value.BytesIn(";churn ", "allocated", "--base", earlier), Is.EqualTo((Paths - 1000) * Block));
    }

    [Test]
    public void FoldedStacksLoseMoreFramesWhenThereAreTooMany()
    {
        Profile profile = ProfileReader.Read(By(Scenario("has_many_call_sites")).Path);
        Assert.That(profile.Total(Measure.Allocated).Bytes, Is.EqualTo(8 * 4608 * Block));
        Assert.That(
            profile.Sites.Where(site => site.IsFolded).CountBy(site => site.Frames.Length).ToDictionary(),
            Is.EquivalentTo(new Dictionary<int, int> { [8] = 1024, [4] = 1024, [2] = 1024, [1] = 1024, [0] = 1 }));
    }

    [Test]
    public void ABlockThatIsResizedDuringAFoldStaysLive()
    {
        Profiled run = By(Scenario("resizes_meanwhile"));
        Assert.That(run.Outcome.Status, Is.Zero, run.Outcome.Errors);
        Assert.That(ProfileReader.Read(run.Path).Sites.Count(site => site.Live.Bytes == Block), Is.EqualTo(1));
    }

    [Test]
    public void AReaderIsNotMisledWhileStacksAreFolded()
    {
        Command command = Scenario("is_read_meanwhile");
        Task<Profiled> run = Task.Run(() => By(command));
        string path = Path.Combine(command.Folder!, "p");
        try
        {
            while (!run.IsCompleted && (!File.Exists(path) || new FileInfo(path).Length < MiB))
                Thread.Sleep(1);
            for (long allocated = 0; !run.IsCompleted && allocated < MiB + (2 * Paths * Block);)
            {
                Profile profile = ProfileReader.Read(path);
                Assert.That(profile.Warnings, Is.Empty);
                Assert.That(profile.Total(Measure.Live).Bytes, Is.InRange(MiB, MiB + (100 * Block)));
                Assert.That(profile.Total(Measure.Allocated).Bytes, Is.AtLeast(allocated));
                allocated = profile.Total(Measure.Allocated).Bytes;
            }
        }
        finally
        {
            File.WriteAllText(Path.Combine(command.Folder!, "stop"), "");
        }

        Assert.That(run.Result.Outcome.Status, Is.Zero);
    }

    /// <summary>The program was killed after it had written the new records behind the old ones.</summary>
    [Test]
    public void AFileThatIsLeftInTheMiddleOfAMoveIsWhole()
    {
        const int Offset = 40 + (3 * 8), End = 40 + (4 * 8), Start = 40 + (16 * 8);
        byte[] bytes = File.ReadAllBytes(NewPaths.Value.Path);
        Range records = BitConverter.ToInt32(bytes, Offset)..BitConverter.ToInt32(bytes, End);
        byte[] moved = [.. bytes, .. bytes[records]];
        moved.AsSpan(records).Fill(0xFF);
        BitConverter.TryWriteBytes(moved.AsSpan(Start), (long)bytes.Length);
        BitConverter.TryWriteBytes(moved.AsSpan(End), (long)moved.Length);
        Assert.That(
            ProfileReader.Read(new MemoryStream(moved), "p").Total(Measure.Allocated),
            Is.EqualTo(ProfileReader.Read(NewPaths.Value.Path).Total(Measure.Allocated)));
    }

    /// <summary>The program counts the writes. A thousand charges have a standard deviation of about 3%.</summary>
    [Test]
    public void ACensusOfManyStacksWritesFewAndStillAddsUp()
    {
        Profiled run = By(Scenario("pins_on_every_path"));
        Assume.That(run.Outcome.Status, Is.Not.EqualTo(77), "this kernel does not count a process's writes");
        Assert.That(run.Outcome.Status, Is.EqualTo(128 + 9), run.Outcome.Errors);
        Assert.That(ProfileReader.Read(run.Path).Total(Measure.Pinned).Bytes, Is.EqualTo(16 * MiB).Within(15).Percent);
    }

    private static Command Scenario(string name) =>
        Tool.With("profile", "--output", "p", "--rate", "1", "--", Tool.Scenario("profile_stacks.c"), name);
}
