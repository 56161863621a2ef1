using System.Text.Json.Nodes;
using static MallocShim.Cli.Tests.Checked;

namespace MallocShim.Cli.Tests;

/// <summary>Each planted fault is found, named, shrunk, and saved as a program that shows it.</summary>
[Slow]
internal sealed class CheckFaultTests
{
    [TestCase("duke.c", "ff_malloc", "FAULT=CRASH", "crash")]
    [TestCase("duke.c", "ff_malloc", "FAULT=HANG", "hang")]
    [TestCase("duke.c", "ff_malloc", "FAULT=OVERLAP", "overlap")]
    [TestCase("duke.c", "ff_malloc", "FAULT=CHANGED_PAYLOAD", "changed_payload")]
    [TestCase("duke.c", "ff_malloc", "FAULT=OUTSIDE_HEAP", "outside_heap")]
    [TestCase("duke.c", "ff_malloc", "FAULT=STATIC_BLOCK", "outside_heap")]
    [TestCase("duke.c", "ff_malloc", "FAULT=REFUSAL", "refusal")]
    [TestCase("duke.c", "wf_malloc", "FAULT=NO_REUSE", "no_reuse")]
    [TestCase("duke.c", "ff_malloc", "FAULT=NO_SPLIT", "no_split")]
    [TestCase("duke.c", "ff_malloc", "FAULT=NO_MERGE_WITH_NEXT", "no_merge_with_next")]
    [TestCase("duke.c", "ff_malloc", "FAULT=NO_MERGE_WITH_PREVIOUS STEP=65536", "no_merge_with_previous")]
    [TestCase("duke.c", "ff_malloc", "FAULT=MERGE_ONE_SIDE HANDS_OUT_TAIL", "no_merge")]
    [TestCase("duke.c", "bf_malloc", "FAULT=FIRST_FOR_BEST", "not_best_fit")]
    [TestCase("duke.c", "bf_malloc", "FAULT=BEST_STOPS_EARLY", "not_best_fit")]
    [TestCase("duke.c", "ff_malloc", "FAULT=SEGMENT_WITHOUT_HEADERS", "wrong_segment_size")]
    [TestCase("duke.c", "ff_malloc", "FAULT=FREE_WITHOUT_HEADERS", "wrong_free_space")]
    [TestCase("duke.c", "ff_malloc", "FAULT=FREE_FORGETS_SPLITS", "wrong_free_space")]
    [TestCase("duke.c", "ff_malloc", "FAULT=WRONG_LARGEST", "wrong_largest_free")]
    [TestCase("duke.c", "ff_malloc", "FAULT=WRONG_TOTAL", "wrong_total_free")]
    [TestCase("threads.c", "ts_malloc_nolock", "FAULT=FOREIGN_FREE_CRASHES", "crash")]
    [TestCase("array.c", "mymalloc", "FAULT=NO_MERGE_WITH_NEXT", "no_merge_with_next")]
    [TestCase("array.c", "mymalloc", "FAULT=NO_SPLIT EXITS_WHEN_FULL", "no_split")]
    [TestCase("array.c", "mymalloc", "FAULT=OUTSIDE_HEAP", "outside_heap")]
    [TestCase("lab.c", "mm_malloc", "FAULT=SHORT_COPY", "realloc_loses_data")]
    [TestCase("lab.c", "mm_malloc", "FAULT=OUTSIDE_HEAP", "outside_heap")]
    [TestCase("lab.c", "mm_malloc", "ALIGN=4", "misaligned")]
    [TestCase("plain.c", "malloc", "FAULT=DIRTY_CALLOC", "calloc_not_zero")]
    [TestCase("duke.c", "ff_malloc", "FAULT=UNSPLIT_BLOCK_SHRINKS", "lost_bytes")]
    [TestCase("duke.c", "bf_malloc", "FAULT=READS_THROUGH_NULL", "crash")]
    [TestCase("array.c", "mymalloc", "FAULT=UNSPLIT_BLOCK_SHRINKS", "lost_bytes")]
    [TestCase("array.c", "mymalloc", "FAULT=SHORT_COPY WITH_REALLOC", "realloc_loses_data")]
    [TestCase("plain.c", "malloc", "FAULT=REFUSAL", "refusal")]
    [TestCase("plain.c", "malloc", "FAULT=REFUSES_REALLOC", "refusal")]
    [TestCase("lab.c", "mm_malloc", "FAULT=REFUSES_REALLOC", "refusal")]
    [TestCase("lab.c", "mm_malloc", "FAULT=REALLOC_OF_NULL_CRASHES", "crash")]
    [TestCase("lab.c", "mm_malloc", "FAULT=KEEPS_OLD_HEAP", "outside_heap")]
    [TestCase("lab.c", "mm_malloc", "FAULT=GIVES_MINUS_ONE", "outside_heap")]
    [TestCase("stanford.c", "mymalloc", "FAULT=SHORT_COPY", "realloc_loses_data")]
    [TestCase("mit.c", "my_malloc", "FAULT=OUTSIDE_HEAP", "outside_heap")]
    [TestCase("utah.c", "mm_malloc", "FAULT=KEEPS_OLD_HEAP", "crash")]
    [TestCase("georgia_tech.c", "my_malloc", "FAULT=DIRTY_CALLOC", "calloc_not_zero")]
    [TestCase("stony_brook.c", "sf_malloc", "FAULT=OVERLAP", "overlap")]
    public void APlantedFaultIsFoundInAFewCalls(string file, string allocator, string settings, string kind)
    {
        Command check = Check(file, settings, "--json", "--only", allocator, "--save", "saved");
        Outcome outcome = check.Run();
        JsonNode[] faults = outcome.OnlyAllocator().Items("faults");
        Assert.That(outcome.Status, Is.EqualTo(1));
        Assert.That(faults.Select(fault => fault.Text("kind")), Is.EqualTo([kind]), outcome.Output);
        Assert.That((int)faults[0]["call_count"]!, Is.InRange(1, 12));

        // The hang's program ends only by its alarm.
        string program = Path.GetFileName(
            Directory.GetFiles($"{check.Folder}/saved", $"{allocator}-{kind.Replace('_', '-')}*.c").Single());
        if (kind != "hang")
            Assert.That(RunSaved(check, program, file, settings).Status, Is.Not.Zero);
        string mended = settings.Contains("WITH_REALLOC") ? "WITH_REALLOC" : "";
        Assert.That(RunSaved(check, program, file, mended).Status, Is.Zero, "the program passes once it is mended");
    }

    [TestCase("ts_malloc_lock", "FAULT=NO_LOCK")]
    [TestCase("ts_malloc_nolock", "FAULT=UNLOCKED_SBRK")]
    public void ARaceIsFound(string allocator, string settings)
    {
        Command check = Check("threads.c", settings, "--json", "--only", allocator, "--save", "saved");
        Assert.That(check.Run().OnlyAllocator().Items("faults").Single().Text("kind"), Is.EqualTo("race"));
        Assert.That(RunSaved(check, $"{allocator}-race.c", "threads.c", "").Status, Is.Zero);
    }

    [TestCase("64")]
    [TestCase("32")]
    public void ACrashHasItsFunctionAndLine(string bits)
    {
        Assume.That(bits == "64" || Runs32Bits);
        int line = 1 + Array.FindIndex(File.ReadAllLines(Source("textbook.h")), text => text.Contains("planted crash"));
        JsonNode fault =
            Check("lab.c", "FAULT=CRASH", "--json", "--bits", bits).Run().OnlyAllocator().Items("faults")[0];
        string[] stack = [.. fault.Items("stack").Select(frame => frame.ToString())];
        Assert.That(stack[0], Is.EqualTo($"merge_with_next (textbook.h:{line})"));
        Assert.That(stack[^1], Does.StartWith("mm_").And.Contain("(lab.c:"));
    }

    [TestCase("lab.c", "64", "bad size")]
    [TestCase("lab.c", "32", "")]
    [TestCase("plain.c", "64", "bad size")]
    public void AnExitHasItsFunctionAndItsLastWords(string file, string bits, string words)
    {
        Assume.That(bits == "64" || Runs32Bits);
        JsonNode fault = Check(file, "FAULT=EXIT", "--json", "--bits", bits).Run().OnlyAllocator().Items("faults")[0];
        Assert.That(fault.Text("message"), Does.EndWith("ends the program, with status 3."));
        Assert.That(fault.Items("stack")[0].ToString(), Does.StartWith("release (textbook.h:"));
        Assert.That(fault.Text("last_words"), Is.EqualTo(words));
    }

    [Test]
    public void OfTwoLikeExitsTheOneThatWasTakenIsNamed([Values(2, 3)] int taken)
    {
        string source = Scratch.NewFile("a.c", $$"""
            void *ff_malloc(volatile long size) {
                if (size == {{taken - 1}}) exit(3);
                if (size == {{taken - 2}}) exit(3);
                return 0;
            }
            void ff_free(void *block) {}
            """);
        JsonNode fault = Tool.With("check", "--json", source).Run().OnlyAllocator().Items("faults")[0];
        Assert.That(fault.Items("stack").Single().ToString(), Is.EqualTo($"ff_malloc (a.c:{taken})"));
    }

    [TestCase("FAULT=LINK_LEFT_UNSET", true)]
    [TestCase("FAULT=CRASH", false)]
    public void ACrashThatNeedsWrittenBlocksIsSaidTo(string settings, bool needsWrites) =>
        Assert.That(
            Check("plain.c", settings).Run().Output,
            Does.Contain("Fault: crash").And.Matches<string>(
                text => text.Contains("only if the blocks are written to") == needsWrites));

    [Test]
    public void ThePictureMarksWhatLiesPastTheArray()
    {
        JsonNode fault = Check("array.c", "FAULT=OUTSIDE_HEAP", "--json").Run().OnlyAllocator().Items("faults")[0];
        Assert.That(fault.Items("calls")[^1].Text("heap"), Does.Match("^-.*[a-z]#+$"));
    }

    [Test]
    public void AStackOverflowIsACrashInTheRecursiveFunction()
    {
        JsonNode fault = Check("plain.c", "FAULT=STACK_OVERFLOW", "--json").Run().OnlyAllocator().Items("faults")[0];
        Assert.That(fault.Items("stack")[0].ToString(), Does.StartWith("depth_of"));
        Assert.That(fault.Items("stack").Select(frame => frame.ToString()), Is.Unique);
    }

    [Test]
    public void AFaultThatOnlyATraceReachesIsShrunkAndNamesIt()
    {
        string source = Scratch.NewFile("a.c", $$"""
            #define malloc right_malloc
            #include "{{Source("plain.c")}}"
            #undef malloc
            void *malloc(size_t size) { return size == 777777 ? (void *)16 : right_malloc(size); }
            """);
        string filler = string.Concat(Enumerable.Range(0, 500).Select(id => $"a {id} 40\n"));
        string trace = Scratch.NewFile("t.rep", $"{filler}a 500 777777\nf 500\n");
        JsonNode fault = Tool.With("check", "--json", source, trace).Run().OnlyAllocator().Items("faults").Single();
        Assert.That(fault.Text("trace"), Is.EqualTo(trace));
        Assert.That(fault.Items("calls").Single().Text("call"), Is.EqualTo("a = malloc(777777)"));
    }

    /// <summary>Builds a saved program by the line in its own comment, and runs it.</summary>
    private static Outcome RunSaved(Command check, string program, string file, string settings)
    {
        string folder = Path.Combine(check.Folder!, "saved");
        string[] words = File.ReadLines(Path.Combine(folder, program)).First(line => line.Contains("Build with: "))
            .Split("Build with: ")[1].Replace("YOUR_SOURCES", Source(file)).Split(' ');
        new Command(words[0], [.. words[1..], .. Macros(settings), .. CCompiler.Strict]) { Folder = folder }.Succeed();
        return new Command(Path.Combine(folder, "a.out")).Run();
    }
}
