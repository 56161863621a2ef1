namespace MallocShim.Library.Tests;

/// <summary><c>exit</c> from a signal handler neither hangs nor gives a false report, whatever is watching.</summary>
[Category(Scenarios.Category)]
internal sealed class ExitInHandlerTests
{
    private static IEnumerable<string> Programs => Scenarios.In("exit_in_handler.c");

    [Test]
    public void TheProgramEndsWell(
        [ValueSource(nameof(Programs))] string scenario,
        [Values("GUARD=off", "GUARD=10", "GUARD=debug", "PROFILE=%p", "TRACE=%p", "STATS=%p")] string option)
    {
        string[] words = option.Split('=');
        Command program = Scenarios.Build("exit_in_handler.c", scenario, Preload.Flags).Preloaded();
        Outcome outcome =
            (program with { Folder = Scratch.NewFolder() }).With("MALLOCSHIM_" + words[0], words[1]).Run();
        Assert.That(outcome.ErrorLines, Has.All.Match("there is no report|only a share is guarded|fully checked"));
        Assert.That(outcome.Status, Is.Zero);
    }
}
