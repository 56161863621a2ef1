using System.Runtime.InteropServices;

namespace MallocShim.Cli.Tests;

/// <summary><c>debug</c> says what each planted bug is, and names the right functions.</summary>
internal sealed class PlantedCorruptionTests
{
    private const string Notice = "so only a share is guarded now";

    private static readonly string[] s_shapes = ["", "threads", "resized", "large", "aligned"];

    private static readonly string[] s_bugsOfAnyBlock =
        ["write-after-free", "slack", "slack-at-exit", "underflow", "double-free", "interior-free"];

    [Test]
    public void InAGuardedBlock(
        [ValueSource(nameof(s_bugsOfAnyBlock))] string bug, [ValueSource(nameof(s_shapes))] string shape) =>
        AssertFound(bug, shape, isFilled: false);

    [Test]
    public void AtTheInstruction(
        [Values("read-after-free", "overflow")] string bug, [ValueSource(nameof(s_shapes))] string shape) =>
        AssertFound(bug, shape, isFilled: false);

    [Test]
    [Slow]
    public void AfterTheFallback(
        [ValueSource(nameof(s_bugsOfAnyBlock))] string bug, [Values("", "threads resized", "aligned")] string shape) =>
        AssertFound(bug, shape, isFilled: true);

    [TestCase("foreign-free", "invalid free: is in no live block", "freed: free_block")]
    [TestCase("foreign-free crowded", "invalid free: is in no live block", "freed: free_block")]
    [TestCase(
        "write-after-realloc",
        "use after free",
        "accessed: write_block, allocated: allocate_block, freed: resize_block")]
    [TestCase("inlined-write", "use after free", "accessed: store, allocated: allocate_block, freed: free_block")]
    public void OtherBugsInC(string words, string headline, string stacks) =>
        AssertReport(Corruptions.Debug([Corruptions.InC, .. words.Split(' ')]).Run(), headline, stacks);

    /// <summary>These are the fields of a filled block's header: its seal, its two stacks and its size.</summary>
    [Test]
    public void AWriteToAFilledBlocksHeaderIsAnUnderflow([Values(14, 17, 20, 21, 28, 32)] int before) =>
        AssertReport(
            Corruptions.Debug(Corruptions.InC, "underflow", "crowded").With("BEFORE", $"{before}").Run(),
            "underflow: the bytes before were overwritten",
            "found when it was freed: free_block");

    [Test]
    public void APointerFromAFreedFilledBlockIsReportedWhereItIsFollowed()
    {
        Outcome outcome = Corruptions.Debug(Corruptions.InC, "stale-pointer", "crowded").Run();
        Assert.That(outcome.Errors, Does.Contain("is made of fill bytes, and probably came from"));
        Assert.That(Corruptions.Stacks(outcome.Errors), Does.StartWith("accessed: follow_pointer"));
        Assert.That(outcome.Status, Is.EqualTo(128 + 11));
    }

    /// <summary>A virtual call keeps the object's address in a register, as the method's first argument.</summary>
    [Test]
    [Slow]
    public void ARegisterGivesAwayTheBlockThatSuchAPointerCameFrom() =>
        AssertReport(
            Corruptions.Debug(Corruptions.InCpp, "virtual-call-in-crowd").Run(),
            "bad pointer: is made of fill bytes, and probably came from the freed block of 8 bytes",
            "accessed: shop::charge, allocated: shop::make_tariff, freed: shop::drop_tariff");

    [TestCase("read-after-delete", "use after free", "accessed: amount, allocated: open, freed: close")]
    [TestCase("read-in-thread", "use after free", "accessed: amount, allocated: open, freed: close")]
    [TestCase("aligned-write", "use after free", "accessed: count, allocated: make_counter, freed: drop_counter")]
    [TestCase("double-delete", "double free", "freed again: close_again, allocated: open, freed: close")]
    [TestCase("overflow", "overflow: an access", "accessed: end_name, allocated: make_name")]
    [TestCase("slack", "overflow: an earlier write", "found when it was freed: drop_name, allocated: make_name")]
    [TestCase("stale-iterator", "use after free", "accessed: price_at, allocated: list_prices, freed: add_price")]
    public void InCpp(string bug, string headline, string stacks) =>
        AssertReport(Corruptions.Debug(Corruptions.InCpp, bug).Run(), headline, stacks.Replace(": ", ": shop::"));

    [TestCase("read-after-free", "a read")]
    [TestCase("write-after-free", "a write")]
    public void AReadIsToldFromAWrite(string bug, string touch) =>
        Assert.That(
            Corruptions.Debug(Corruptions.InC, bug).Run().Errors,
            Does.Contain(RuntimeInformation.ProcessArchitecture == Architecture.X64 ? touch : "an access"));

    [Test]
    public void ACorrectProgramIsLeftInPeace([ValueSource(nameof(s_shapes))] string shape) =>
        Assert.That(Corruptions.Debug(Corruptions.InC, "none", shape).Run(), Is.EqualTo(new Outcome(0, "done\n", "")));

    [Test]
    public void SoIsOneInCpp() =>
        Assert.That(Corruptions.Debug(Corruptions.InCpp, "none").Run(), Is.EqualTo(new Outcome(0, "", "")));

    [Test]
    public void TheFallbackAloneIsNoMistake() =>
        Assert.That(
            Corruptions.Debug(Corruptions.InC, "none", "crowded").Succeed().ErrorLines,
            Has.Length.EqualTo(2).And.One.Contains(Notice).And.One.Contains("fully checked"));

    private static void AssertFound(string bug, string shape, bool isFilled)
    {
        string block = $"block of {(shape == "large" ? (3 << 20) + 100 : 100)} bytes\n";
        string allocated = $"allocated: {(shape.Contains("resized") ? "resize_block" : "allocate_block")}";
        string both = $"{allocated}, freed: free_block", atFree = $"found when it was freed: free_block, {allocated}";
        (string headline, string stacks) = bug switch
        {
            "write-after-free" when isFilled => ("use after free: an earlier write, 8 bytes into a freed", both),
            "write-after-free" => ("use after free: an access, 8 bytes into a freed", $"accessed: write_block, {both}"),
            "read-after-free" => ("use after free: an access, 8 bytes into a freed", $"accessed: read_block, {both}"),
            "overflow" => (
                $"overflow: an access, {(shape == "aligned" ? 156 : 12)} bytes past the end of a",
                $"accessed: write_past_padding, {allocated}"),
            "slack" => ("overflow: an earlier write, 0 bytes past the end of a", atFree),
            "slack-at-exit" => ("overflow: an earlier write, 0 bytes past the end of a", allocated),
            "underflow" => ("underflow: an earlier write, 1 byte before a", atFree),
            "double-free" => ("double free: a free, 0 bytes into a freed", $"freed again: free_again, {both}"),
            _ => ("invalid free: a free, 16 bytes into a", $"freed: free_inside, {allocated}"),
        };

        Outcome outcome =
            Corruptions.Debug([Corruptions.InC, bug, .. shape.Split(' '), isFilled ? "crowded" : ""]).Run();
        AssertReport(outcome, $"{headline} {block}", stacks);
        Assert.That(outcome.Errors, isFilled ? Does.Contain(Notice) : Does.Not.Contain(Notice));
    }

    private static void AssertReport(Outcome outcome, string headline, string stacks)
    {
        Assert.That(Corruptions.Plain(outcome.Errors), Does.Contain($"mallocshim: {headline}"));
        Assert.That(Corruptions.Stacks(outcome.Errors), Is.EqualTo(stacks), outcome.Errors);
        Assert.That(outcome.Errors, Does.Not.Match("libc\\.so|_start|build id|symbolize"));
        Assert.That(outcome.Status, Is.Not.Zero);
    }
}
