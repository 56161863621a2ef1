using System.Text.Json.Nodes;
using static MallocShim.Cli.Tests.Checked;

namespace MallocShim.Cli.Tests;

/// <summary>Right allocators pass and are described; the forms of the report; mistakes in use.</summary>
internal sealed class CheckTests
{
    private const string Textbook = "hands out the front, 32-byte header, aligned to 16, splits a hole with 48 bytes";

    [TestCase("duke.c", "ff_malloc", "", "first fit by address, " + Textbook)]
    [TestCase("duke.c", "bf_malloc", "", "best fit, " + Textbook)]
    [TestCase("duke.c", "wf_malloc", "", "worst fit, " + Textbook)]
    [TestCase(
        "duke.c", "ff_malloc", "LAST_FREED_FIRST HANDS_OUT_TAIL PADDING=16",
        "first fit, last freed first, hands out the tail, 48-byte header")]
    [TestCase("duke.c", "bf_malloc", "MERGES_LATE LEAST_REST=400", "splits a hole with 432 bytes to spare")]
    [TestCase("duke.c", "bf_malloc", "LEAST_REST=size", "best fit")]
    [TestCase("duke.c", "bf_malloc", "STEP=4096 HANDS_OUT_TAIL", "32-byte header")]
    [TestCase("threads.c", "ts_malloc_lock", "", "best fit")]
    [TestCase("threads.c", "ts_malloc_nolock", "", "best fit")]
    [TestCase("array.c", "mymalloc", "", "largest block 4064 bytes")]
    [TestCase("array.c", "mymalloc", "EXITS_WHEN_FULL MERGES_LATE", "largest block 4064 bytes")]
    [TestCase("lab.c", "mm_malloc", "FAULT=NO_SPLIT", "32-byte header")]
    [TestCase("plain.c", "malloc", "FAULT=NO_MERGE_WITH_NEXT", "32-byte header")]
    [TestCase("stanford.c", "mymalloc", "", Textbook)]
    [TestCase("mit.c", "my_malloc", "", Textbook)]
    [TestCase("utah.c", "mm_malloc", "", "aligned to 16")]
    [TestCase("georgia_tech.c", "my_malloc", "", "largest block 2016 bytes")]
    [TestCase("stony_brook.c", "sf_malloc", "", "largest block 65504 bytes")]
    [Slow]
    public void ARightAllocatorPassesAndIsDescribed(string file, string allocator, string settings, string description)
    {
        JsonNode result = Check(file, settings, "--json", "--only", allocator).Succeed().OnlyAllocator();
        Assert.That(result.Text("description"), Does.Contain(description));
        Assert.That(result.Items("warnings"), Is.Empty);
    }

    [Test]
    [Slow]
    public void OurOwnCourseLibraryPasses()
    {
        JsonNode report = Tool.With("check", "--json", Repository.Dist("libmymalloc.so")).Succeed().Json();
        JsonNode[] allocators = report.Items("allocators");
        Assert.That(allocators, Has.Length.EqualTo(7));
        foreach (JsonNode workload in allocators.SelectMany(allocator => allocator.Items("workloads")))
            Assert.That(
                workload["figures"]!.Text("utilisation"), Is.EqualTo(workload["reference"]!.Text("utilisation")));
    }

    [Test]
    public void ASolutionThatNeeds32BitsGetsThem()
    {
        Assume.That(Runs32Bits);
        JsonNode report = Check("lab.c", "NEEDS_32_BITS", "--json").Succeed().Json();
        Assert.That((int)report["bits"]!, Is.EqualTo(32));
        Assert.That(report.Items("warnings").Single().ToString(), Does.Contain("--bits 64"));
    }

    [Test]
    public void PoorAlignmentIsAWarningUnlessItIsAskedFor()
    {
        JsonNode result = Check("array.c", "ALIGN=1", "--json").Succeed().OnlyAllocator();
        Assert.That(result.Items("warnings").Single().ToString(), Does.Contain("aligned to only 1"));
        Assert.That(Check("array.c", "ALIGN=1", "--alignment", "8").Run().Output, Does.Contain("Fault: misaligned"));
    }

    [Test]
    public void ATracesFiguresStandBesideTheReferencesAndItsNameStaysText()
    {
        Command check = Check("plain.c", "", "--csv").Append("=t,1.rep");
        File.WriteAllText(Path.Combine(check.Folder!, "=t,1.rep"), "a 0 992\na 1 992\nf 0\nr 1 2000\n");
        string[] lines = check.Succeed().OutputLines;
        Assert.That(
            lines[0], Does.StartWith("files,allocator,passed,faults,description,workload,nanoseconds_per_call"));

        // Two blocks of 1,024 bytes, and one of 2,032 that is live at the end.
        Assert.That(
            lines[^1], Does.Match(",malloc,true,,\".*\",\"'=t,1.rep\",[0-9.]+,4080,0.4902,0.5020,[0-9.]+,4048,"));
    }

    [Test]
    public void TheManualsExampleIsWhatItPrints()
    {
        string manual = File.ReadAllText(Repository.PathTo("docs", "check.md"));
        string expected = manual.Split("```text\n")[1].Split("\nFigures")[0];
        Outcome outcome = Check("duke.c", "FAULT=NO_MERGE_WITH_PREVIOUS", "--only", "ff_malloc").Run();
        Assert.That(outcome.Output, Does.StartWith(expected));
    }

    [Test]
    public void ThePageDrawsTheFaultAndKeepsNamesAsText()
    {
        const string Probe = """
            <script>
            const texts = query => [...document.querySelectorAll(query)].map(element => element.textContent);
            document.body.textContent = JSON.stringify({
                title: texts("h1")[0], images: texts("img").length, clashes: texts(".clash").length,
                calls: texts(".calls tr"),
            });
            </script>
            """;
        string source = Scratch.NewFile("<img src=x>.c", $"#include \"{Source("plain.c")}\"\n");
        Command check = Tool.With("check", "--html", "p.html", source).With("CFLAGS", "-DFAULT=OVERLAP");
        JsonNode seen = Browser.Open(Failing(check), Probe);
        Assert.That(seen.Text("title"), Does.EndWith("<img src=x>.c"));
        Assert.That((int)seen["images"]!, Is.Zero);
        Assert.That((int)seen["clashes"]!, Is.EqualTo(1));
        Assert.That(seen.Items("calls")[0].ToString(), Does.StartWith("1a = malloc("));
    }

    [Test]
    public void TestsAndTheKitsMemlibMayBeNamedToo()
    {
        string tests = Scratch.NewFile("mdriver.c", "void missing(void);\nint main(void) { missing(); }\n");
        string memlib = Scratch.NewFile("memlib.c", "void *mem_sbrk(int size) { return (void *)-1; }\n");
        Assert.That(Check("lab.c", "").Append(tests, memlib, Source("textbook.h")).Run().Status, Is.Zero);
    }

    [TestCase("void *ff_malloc(int size) { return nothing; }", "a.c:1:36: error: ", "a.c does not compile.")]
    [TestCase("int answer;", "", "found no allocator in a.c")]
    [TestCase("void *lost(void);\nvoid *malloc() { return lost(); }\nvoid free() {}", "", "uses lost, which is not")]
    [TestCase("void *sf_malloc() { return 0; } void sf_free() {}", "", "but never calls sf_mem_grow for memory.")]
    [TestCase("void *bf_malloc() { return 0; }", "", "It defines bf_malloc, but no bf_free.")]
    public void CodeThatCannotBeRunIsAMistakeInUse(string code, string compilersWords, string ours)
    {
        Command check = Tool.With("check", "a.c");
        File.WriteAllText(Path.Combine(check.Folder!, "a.c"), code);
        Outcome outcome = check.Run();
        Assert.That(outcome.Status, Is.EqualTo(2));
        Assert.That(outcome.Errors, Does.Contain(compilersWords));
        Assert.That(outcome.ErrorLines[^1], Does.Contain(ours));
    }

    [TestCase("there is no such file", "nothing.c")]
    [TestCase("is a folder", "/")]
    [TestCase("choose one of", "--json", "--csv")]
    [TestCase("power of two", "--alignment", "12")]
    [TestCase("32 or 64", "--bits", "16")]
    [TestCase("only a malloc lab solution", "--bits", "32")]
    [TestCase("there is no allocator bf_malloc, only malloc", "--only", "bf_malloc")]
    [TestCase("--init takes a function's name", "--init", "a; b")]
    [TestCase("--source is for --class", "--source", "mm.c")]
    [TestCase("takes only traces", "--class", "/")]
    [TestCase("unknown operation", "/proc/version")]
    public void AMistakeGetsOneLine(string message, params string[] words)
    {
        Outcome outcome = Check("plain.c", "", words).Run();
        Assert.That(outcome.Status, Is.EqualTo(2));
        Assert.That(outcome.ErrorLines.Single(), Does.Contain(message));
    }

    [Test]
    public void AMissingCompilerIsNamedAndNothingIsLeftBehind()
    {
        string temporary = Scratch.NewFolder();
        Outcome outcome = Check("plain.c", "").With("CC", "no-such-cc").With("TMPDIR", temporary).Run();
        Assert.That(outcome.ErrorLines.Single(), Does.Contain("cannot run no-such-cc"));
        Assert.That(Directory.GetFileSystemEntries(temporary), Is.Empty);
    }

    [TestCase("-O2", "Harness/driver.c Harness/payload.c Harness/watchdog.c Harness/host64.c Kit/memlib.c")]
    [TestCase("-O2", "Kit/mem_map.c Kit/my_heap.c Kit/my_sbrk.c Kit/sf_mem.c")]
    [TestCase("-m32", "Harness/host32.c Harness/libc32.c Harness/math32.c")]
    public void TheHarnessCompilesWithoutWarnings(string flag, string files)
    {
        Assume.That(flag != "-m32" || Runs32Bits);
        string headers = Scratch.NewFolder();
        File.WriteAllText(
            Path.Combine(Directory.CreateDirectory(Path.Combine(headers, "gnu")).FullName, "stubs-32.h"), "");
        var compile = new Command(
            "gcc",
            [
                .. CCompiler.Strict, flag, "-fsyntax-only", "-ffreestanding", "-IKit", "-idirafter", headers,
                "-idirafter", "/usr/include/x86_64-linux-gnu", .. files.Split(' '),
            ]);
        Outcome outcome = (compile with { Folder = Repository.PathTo("managed", "MallocShim.Cli", "Checking") }).Run();
        Assert.That(outcome.Errors, Is.Empty);
    }
}
