namespace MallocShim.Testing;

internal static class Prerequisite
{
    /// <summary>Skips the test, naming the program, if it is not installed. In CI that is a failure instead.</summary>
    public static void Require(params string[] programs)
    {
        foreach (string program in programs.Where(program => !Command.IsInstalled(program)))
            ReportMissing($"{program} is not installed");
    }

    /// <summary>Skips the test with a message. In CI that is a failure instead.</summary>
    public static void ReportMissing(string message)
    {
        if (Environment.GetEnvironmentVariable("REQUIRE_ALL_TOOLS") == "1")
            Assert.Fail(message);
        Assert.Ignore(message);
    }
}
