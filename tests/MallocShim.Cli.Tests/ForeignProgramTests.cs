namespace MallocShim.Cli.Tests;

/// <summary>Programs that are not for the command's own C library, or for its architecture.</summary>
internal sealed class ForeignProgramTests
{
    private const string Source = """
        #include <stdio.h>
        #include <stdlib.h>
        __attribute__((noinline)) char *hold(void) { return malloc(3 << 20); }
        int main(int count, char **words)
        {
            char *block = hold();
            if (count > 1 && words[1][0] == 'o')
                block[3 << 20] = 1;
            return system("echo from glibc") != 0;
        }
        """;

    private static readonly Lazy<string> s_musl = new(() =>
    {
        string program = Scratch.NewPath("on-musl");
        new Command("musl-gcc", "-g", Scratch.NewFile("main.c", Source), "-o", program).Succeed();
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
    public void RunPreloadsUnderAMuslProgramAndItsGlibcChild(string? firstLine)
    {
        string folder = Path.GetDirectoryName(Musl)!;
        string program = firstLine == null
            ? Musl
            : Runnable(Scratch.NewFile("script", firstLine.Replace("FOLDER", folder) + "\n"));
        AssertRunsOnOurs(Tool.With("run", "--stats", "--", program).With("PATH", folder));
    }

    [Test]
    public void AGlibcShellMayStartAMuslProgram() =>
        AssertRunsOnOurs(Tool.With("run", "--stats", "--", "sh", "-c", "\"$0\" && true", Musl));

    [Test]
    public void MuslsLoaderMayBeRunAsAProgram()
    {
        string program = Musl;
        AssertRunsOnOurs(Tool.With("run", "--stats", "--", Directory.GetFiles("/lib", "ld-musl-*.so.1")[0], program));
    }

    [Test]
    public void CompareSetsThePoliciesBesideMusl() =>
        Assert.That(
            Tool.With("compare", "--runs", "1", "--", Musl).Succeed().Output,
            Does.Contain("vs musl").And.Contain("best-fit").And.Not.Contain("glibc"));

    // musl-gcc leaves the index of the unwind tables out.
    [Test]
    public void ProfileAndDebugNameTheCallerAndSayHowToGetWholeStacks()
    {
        Assert.That(
            Tool.With("profile", "--", Musl).Succeed().Errors, Does.Contain(" hold ").And.Contain("--eh-frame-hdr"));
        Assert.That(
            Tool.With("debug", "--", Musl, "overflow").Run().Errors,
            Does.Contain("overflow").And.Contain("#0 hold at ").And.Contain("--eh-frame-hdr"));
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

    private static void AssertRunsOnOurs(Command command)
    {
        Outcome outcome = command.Succeed();
        Assert.That(outcome.Output, Is.EqualTo("from glibc\n"));
        Assert.That(outcome.Errors, Does.Match(@"peak heap +\d+ \(3\.\d+ MiB").And.Not.Contain("cannot"));
    }

    private static string Runnable(string path)
    {
        File.SetUnixFileMode(path, UnixFileMode.UserRead | UnixFileMode.UserExecute);
        return path;
    }
}
