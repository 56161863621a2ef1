using System.Text.Json.Nodes;
using static MallocShim.Cli.Tests.Checked;

namespace MallocShim.Cli.Tests;

/// <summary><c>check --class</c> takes each folder as it lies, and gives every student one row.</summary>
internal sealed class CheckClassTests
{
    private const string Broken = "void *mymalloc(long size) { return (void *)8; }\nvoid myfree(void *block) {}\n";

    private static string Right =>
        $"#define mymalloc right\n#include \"{Source("array.c")}\"\n#undef mymalloc\n"
        + "void *mymalloc(size_t size) { return right(size, \"\", 0); }\n";

    [Test]
    [Slow]
    public void EveryStudentGetsOneRow()
    {
        Command check = Class(
            ["--json", "--save", "saved"],
            ("nested/a/b/mymalloc.c", Right), ("nested/a/b/memgrind.c", "int main() { syntax error }"),
            ("copies/mymalloc.c", Right), ("copies/mymalloc_v1.c", Broken), ("copies/old/mymalloc.c", Broken),
            ("twins/one/mymalloc.c", Right), ("twins/two/mymalloc.c", Right),
            ("unsure/first.c", Right), ("unsure/second.c", Broken),
            ("faulty/mymalloc.c", Broken),
            ("hangs/mymalloc.c", "void *mymalloc() { for (;;); }\nvoid myfree() {}"),
            ("typo/mymalloc.c", "void *mymalloc() { return nothing; }\nvoid myfree() {}"),
            ("unstarted/mymalloc.c", $"#define SETUP setup\n{Right}"),
            ("empty/notes.txt", ""), (".git/mymalloc.c", Right), ("loose.c", Right));
        Outcome outcome = check.Run();
        var rows = outcome.Json().Items("students").ToDictionary(row => row.Text("name"));
        Assert.That(
            rows.Select(row => $"{row.Key} {row.Value["verdict"]}"),
            Is.EqualTo(
            [
                "copies pass", "empty no_code", "faulty fail", "hangs fail", "nested pass", "twins pass",
                "typo does_not_compile", "unstarted no_verdict", "unsure ambiguous",
            ]));
        Assert.That((outcome.Status, outcome.Json().Text("version")), Is.EqualTo((1, "1")));
        Assert.That(rows["copies"].Text("warnings"), Does.Contain("chosen over mymalloc_v1.c, old/mymalloc.c"));
        Assert.That(rows["unsure"].Text("message"), Does.Contain("first.c, second.c"));
        Assert.That(rows["typo"].Text("message"), Does.StartWith("mymalloc.c:1:").And.Contain("nothing"));
        Assert.That(rows["hangs"].Items("faults").Single().ToString(), Is.EqualTo("hang"));
        Assert.That(
            Directory.GetDirectories($"{check.Folder}/saved").Select(Path.GetFileName),
            Is.EquivalentTo(["faulty", "hangs"]));
    }

    [Test]
    public void TheOtherFilesOfAnAllocatorAreFound()
    {
        const string Main =
            "#include \"sizes.h\"\nvoid *take();\nvoid *mymalloc(long n) { return take(n + EXTRA, 0, 0); }";
        Command check = Class(
            [],
            ("a/src/mymalloc.c", Main), ("a/headers/sizes.h", "#define EXTRA 0"),
            ("a/src/parts.c", $"#define mymalloc inner\n#include \"{Source("array.c")}\"\n"
                + "void *take(long size) { return inner(size, 0, 0); }"),
            ("a/src/unused.c", "void other(void) { syntax error }"));
        Assert.That(check.Succeed().OutputLines[^1], Is.EqualTo("1 student: 1 pass"));
    }

    [Test]
    public void SourceSettlesTheChoice() =>
        Assert.That(
            Class(["--source", "second.c"], ("a/first.c", Right), ("a/second.c", Broken)).Run().OutputLines[^1],
            Is.EqualTo("1 student: 1 fail"));

    [Test]
    public void TheCsvHasOneLineForEachAndNoFormula()
    {
        string[] lines = Class(["--csv"], ("=1+1,\"x\"\n/notes", ""), ("b/mymalloc.c", Right)).Run().OutputLines;
        Assert.That(lines, Has.Length.EqualTo(3));
        Assert.That(lines[0], Does.StartWith("student,verdict,").And.Contain(",mymalloc_small_utilisation,"));
        Assert.That(lines[1], Does.StartWith("\"'=1+1,\"\"x\"\"?\",no_code,"));
        Assert.That(lines[2].Split(','), Has.Length.EqualTo(lines[0].Split(',').Length));
    }

    [TestCase("mm_malloc", "explicit.c")]
    [TestCase("malloc", "mm-tree.c")]
    public void TheUsualNameOfTheFilesOwnCourseWins(string malloc, string rival)
    {
        string lab = $"#define malloc mm_malloc\nvoid *{malloc}() {{ return 0; }}\nvoid mm_free() {{}}\n";
        Command check = Class(["--json"], ("a/mm.c", lab), ($"a/{rival}", $"{lab}int other;"));
        Assert.That(check.Run().Json().Items("students")[0].Items("files").Single().ToString(), Is.EqualTo("mm.c"));
    }

    [TestCase("free(0)", "pass")]
    [TestCase("getppid()", "no_verdict")]
    public void WhatTheCheckerLacksAt32BitsIsNotHeldAgainstAStudent(string call, string verdict)
    {
        Assume.That(Runs32Bits);
        string source = $$"""
            #define NEEDS_32_BITS
            #define mm_init right_init
            #include "{{Source("lab.c")}}"
            #undef mm_init
            #undef free
            team_t team;
            int mm_init(void) { return {{call}}, right_init(); }
            """;
        JsonNode row = Class(["--json"], ("a/mm.c", source)).Run().Json().Items("students")[0];
        Assert.That(row.Text("verdict"), Is.EqualTo(verdict));
    }

    [Test]
    public void AFolderWithNoStudentsIsAMistake()
    {
        Outcome outcome = Class([], ("mymalloc.c", Right)).Run();
        Assert.That((outcome.Status, outcome.Errors.Contains("has no subfolders")), Is.EqualTo((2, true)));
    }

    [Test]
    public void ThePagesTableLeadsToEachReportAndFitsAPhone()
    {
        const string Probe = """
            <script>
            const links = [...document.querySelectorAll("#students a")];
            document.body.textContent = JSON.stringify({
                names: links.map(link => link.textContent), images: document.images.length,
                reports: links.map(link => document.querySelector(link.hash).textContent),
                overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
            });
            </script>
            """;
        JsonNode seen = Browser.Open(
            Failing(Class(["--html", "p.html"], ("<img src=x>/notes", ""), ("b/mymalloc.c", Broken))), Probe,
            "--window-size=390,800");
        Assert.That(seen.Items("names").Select(name => name.ToString()), Is.EqualTo(["<img src=x>", "b"]));
        Assert.That(seen.Items("reports")[1].ToString(), Does.StartWith("b").And.Contain("Fault: outside heap"));
        Assert.That(((int)seen["images"]!, (int)seen["overflow"]!), Is.EqualTo((0, 0)));
    }

    private static Command Class(string[] options, params (string Path, string Text)[] files)
    {
        Command check = Tool.With(["check", "--class", "class", .. options]);
        foreach ((string name, string text) in files)
        {
            string path = Path.Combine(check.Folder!, "class", name);
            Directory.CreateDirectory(Path.GetDirectoryName(path)!);
            File.WriteAllText(path, text);
        }
        return check;
    }
}
