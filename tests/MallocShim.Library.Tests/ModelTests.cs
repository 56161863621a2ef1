namespace MallocShim.Library.Tests;

/// <summary>Every interleaving of the lock-free handshakes, by the model checker <c>spin</c>.</summary>
[Slow]
internal sealed class ModelTests
{
    [SetUp]
    public void RequireSpin() => Prerequisite.Require("spin");

    [Test]
    public void ADrainIsSafe() =>
        Assert.That(
            Check("drain.pml"),
            Does.Contain("errors: 0").And.Not.Contain("too small").And.Not.Contain("not completed"));

    [Test]
    public void ADrainNeedsEachFence([Values(1, 2)] int fence) =>
        Assert.That(Check("drain.pml", $"-DWITHOUT_FENCE={fence}"), Does.Contain("assertion violated"));

    [Test]
    public void SkippingADrainedBinLosesASlot([Values(1, 2, 3)] int place) =>
        Assert.That(Check("drain.pml", $"-DSKIPPING={place}"), Does.Contain("assertion violated (((state[0]!="));

    private static string Check(string model, params string[] flags)
    {
        string folder = Scratch.NewFolder();
        foreach (string file in Directory.GetFiles(Repository.PathTo("tests", "models")))
            File.Copy(file, Path.Combine(folder, Path.GetFileName(file)));

        Run("spin", [.. flags, "-a", model]);
        Run("gcc", "-O1", "-w", "-DSAFETY", "-DCOLLAPSE", "-DMEMLIM=2000", "pan.c", "-o", "pan");
        return Run(Path.Combine(folder, "pan"), "-m100000", "-w22");

        string Run(string program, params string[] arguments) =>
            (new Command(program, arguments) with { Folder = folder }).Succeed().Output;
    }
}
