namespace MallocShim.Cli.Tests;

/// <summary>
/// These runtimes turn <c>SIGSEGV</c> into an exception. That must still work under the guard, and a use after free
/// must still be reported. Each program catches a null reference, and then writes to a freed block.
/// </summary>
internal sealed class RuntimeFaultTests
{
    private const string InGo = """
        package main

        // #include <stdlib.h>
        // static void misuse(void) { volatile char *block = malloc(40); free((void *)block); block[8] = 1; }
        import "C"

        var missing *int

        func main() {
            C.free(C.malloc(8))
            defer func() { recover(); println("caught"); C.misuse() }()
            *missing = 1
        }
        """;

    private const string InCSharp = """
        #:property PublishAot=false
        #:property UseAppHost=false
        using System.Runtime.InteropServices;

        try { Console.WriteLine(Environment.GetEnvironmentVariable("NO_SUCH_VARIABLE")!.Length); }
        catch (NullReferenceException) { Console.Error.WriteLine("caught"); }
        nint block = Marshal.AllocHGlobal(40);
        Marshal.FreeHGlobal(block);
        Marshal.WriteByte(block, 8, 1);
        """;

    [Test]
    public void Go()
    {
        Prerequisite.Require("go");
        string program = Scratch.NewPath("app");
        new Command("go", "build", "-o", program, Scratch.NewFile("app.go", InGo)).Succeed();
        AssertCaughtAndReported(program);
    }

    [Test]
    [Slow]
    public void DotNet()
    {
        string folder = Scratch.NewFolder();
        new Command("dotnet", "build", Scratch.NewFile("app.cs", InCSharp), "-o", folder, "--disable-build-servers")
            .Succeed();
        AssertCaughtAndReported("dotnet", Path.Combine(folder, "app.dll"));
    }

    private static void AssertCaughtAndReported(params string[] command)
    {
        Outcome outcome = Tool.With(["debug", "--all", "--", .. command]).Run();
        Assert.That(
            Corruptions.Plain(outcome.Errors),
            Does.Contain("caught\n").And.Contain("use after free: an access, 8 bytes into a freed block of 40 bytes"));
        Assert.That(outcome.Status, Is.EqualTo(128 + 11));
    }
}
