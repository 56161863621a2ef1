using System.Text;

namespace MallocShim.Cli.Tests;

/// <summary>What glibc's <c>mtrace</c> writes.</summary>
internal sealed class MtraceReaderTests
{
    public const string Clean = """
        = Start
        @ ./a:[0x11] + 0x4a0 0x64
        @ ./a:[0x12] < 0x4a0
        @ ./a:[0x12] > 0xcf0 0x1388
        @ ./a:[0x13] - 0xcf0

        """;

    [TestCase("", "calls 1 0 0 1 1 0, live 5000,")]
    [TestCase("@ ./a + b:(main+0x1d)[0x14] + 0x10 0\n= End", "calls 2 0 0 1 1 0, live 5000,")]
    [TestCase("+ 0x10 0x2000\n- 0x999", "calls 2 0 0 1 2 0, live 8192,")]
    [TestCase("@ [0x1] + (nil) 0xffffffffffffffff\n@ [0x1] ! 0x10 0xffffffffff", "calls 2 0 0 2 1 2, live 5000,")]
    public void EveryKindOfLineIsRead(string more, string summary) =>
        Assert.That(Tool.Summary(Encoding.UTF8.GetBytes(Clean + more)), Does.StartWith(summary));

    [TestCase("@ ./a:[0x14] + 0x10", "t:6: expected a line of mtrace")]
    [TestCase("@ ./a:[0x14] + 0x10 12z", "t:6: bad number '12z'")]
    [TestCase("@ ./a:[0x14] > 0x10 0x10", "t:6: a realloc is a line with '<'")]
    public void BadInputIsRefusedWithItsPlaceAndCause(string more, string message) =>
        Assert.That(
            () => Tool.Summary(Encoding.UTF8.GetBytes(Clean + more)),
            Throws.TypeOf<UserError>().With.Message.StartsWith(message));
}
