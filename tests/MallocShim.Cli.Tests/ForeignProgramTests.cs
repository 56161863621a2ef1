namespace MallocShim.Cli.Tests;

/// <summary>Programs whose loader cannot take the library: those built for musl, or for another architecture.</summary>
internal sealed class ForeignProgramTests
{
    private const string Source = """
        #include <stdio.h>
        #include <stdlib.h>
        int main(void) { puts(getenv("LD_PRELOAD") ? "preloaded" : "plain"); return 7; }
        """;

    private static readonly Lazy<string> s_musl = new(() =>
    {
        string program = Scratch.NewPath("on-musl");
        new Command("musl-gcc", Scratch.NewFile("main.c", Source), "-o", program).Succeed();
        return program;
    });

    private static string Musl
    {
        get
        {
            Prerequisite.Require("musl-gcc");
            return s_musl.Value;
        }
    }

    [TestCase(null)]
    [TestCase("#!FOLDER/on-musl -x")]
    [TestCase("#!/usr/bin/env on-musl")]
    [TestCase("#! /usr/bin/env -S A=1 on-musl -x")]
    public void RunSaysSoInOneLineAndLeavesThePreloadOut(string? firstLine)
    {
        string folder = Path.GetDirectoryName(Musl)!;
        string program = firstLine == null
            ? Musl
            : Runnable(Scratch.NewFile("script", firstLine.Replace("FOLDER", folder) + "\n"));
        Outcome outcome = Tool.With("run", "--stats", "--", program).With("PATH", folder).Run();
        Assert.That(outcome.ErrorLines, Has.Length.EqualTo(1).And.All.Contains($"{Musl} is built for musl"));
        Assert.That((outcome.Status, outcome.Output), Is.EqualTo((7, "plain\n")));
    }

    [Test]
    public void MuslsLoaderIsKnownWhenItIsRunAsAProgram()
    {
        string program = Musl;
        Outcome outcome = Tool.With("run", "--", Directory.GetFiles("/lib", "ld-musl-*.so.1")[0], program).Run();
        Assert.That(outcome.ErrorLines, Has.Length.EqualTo(1).And.All.Contains("is built for musl"));
        Assert.That(outcome.Output, Is.EqualTo("plain\n"));
    }

    [Test]
    public void TheOtherVerbsRefuseAndRunNothing([Values("compare", "record -o t", "profile", "debug")] string verb)
    {
        Outcome outcome = Tool.With([.. verb.Split(' '), "--", Musl]).Run();
        Assert.That(outcome.ErrorLines, Has.Length.EqualTo(1).And.All.Contains($"{Musl} is built for musl"));
        Assert.That((outcome.Status, outcome.Output), Is.EqualTo((2, "")));
    }

    [TestCase(4, 1, TestName = "A32BitProgramIsRefused")]
    [TestCase(18, 243, TestName = "ARiscVProgramIsRefused")]
    public void AProgramWithAnotherHeaderIsRefused(int offset, byte value)
    {
        byte[] bytes = File.ReadAllBytes("/bin/true");
        bytes[offset] = value;
        string program = Scratch.NewPath("true");
        File.WriteAllBytes(program, bytes);
        Outcome outcome = Tool.With("profile", "--", Runnable(program)).Run();
        Assert.That(outcome.ErrorLines, Has.Length.EqualTo(1).And.All.Contains("is built for another architecture"));
        Assert.That(outcome.Status, Is.EqualTo(2));
    }

    private static string Runnable(string path)
    {
        File.SetUnixFileMode(path, UnixFileMode.UserRead | UnixFileMode.UserExecute);
        return path;
    }
}
