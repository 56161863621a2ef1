using System.Text.Json.Nodes;
using static MallocShim.Cli.Tests.Checked;

namespace MallocShim.Cli.Tests;

/// <summary>Nobody is blamed for what their course never does, and nothing passes unseen.</summary>
internal sealed class CheckFairnessTests
{
    [Test]
    public void AnAllocatorThatWasNeverStartedGetsNoVerdict()
    {
        Outcome outcome = Check("array.c", "SETUP=initialize").Run();
        Assert.That((outcome.Status, outcome.Output), Is.EqualTo((2, "")));
        Assert.That(outcome.ErrorLines.Single(), Does.EndWith("check again with --init initialize"));
    }

    [TestCase("SETUP=initialize", "initialize", 4064)]
    [TestCase("SETUP=initialize", "initialize(2048)", 2016)]
    [TestCase("SETUP=myinit", null, 4064)]
    [TestCase("SETUP=my_init mymalloc=my_malloc myfree=my_free", null, 4064)]
    public void OneThatIsStartedPasses(string settings, string? init, int largest) =>
        Assert.That(
            Check("array.c", settings, init != null ? ["--init", init] : []).Succeed().Output,
            Does.Contain($"largest block {largest} bytes"));

    [Test]
    public void AnInitialiserThatIsCalledIsNoExcuse() =>
        Assert.That(
            CheckCode("void *init_heap(void) { return 0; }\nvoid *mymalloc() { return init_heap(); }\nvoid myfree() {}")
                .Output,
            Does.Contain("Fault: refusal"));

    [TestCase("duke.c", "ff_malloc", 65_536)]
    [TestCase("lab.c", "mm_malloc", 614_400)]
    [TestCase("plain.c", "malloc", 614_400)]
    [TestCase("array.c", "mymalloc", 10_000)]
    [Slow]
    public void ARequestCountsOnlyUpToTheCoursesLargest(string file, string allocator, int largest)
    {
        int StatusIfItFailsFrom(int size) => CheckCode(
            $$"""
            #define {{allocator}} right_malloc
            #include "{{Source(file)}}"
            #undef {{allocator}}
            void *{{allocator}}(size_t size) {
                return size >= {{size}} ? abort(), NULL : ((void *(*)())right_malloc)(size, "", 0);
            }
            """,
            "--only", allocator).Status;
        Assert.That((StatusIfItFailsFrom(largest), StatusIfItFailsFrom(largest + 1)), Is.EqualTo((1, 0)));
    }

    [Test]
    public void HalfOfAnAssignmentFails()
    {
        Outcome outcome = Check("duke.c", "bf_free=other wf_malloc=first wf_free=second", "--json").Run();
        JsonNode half = outcome.Json().Items("allocators")[^1];
        Assert.That((outcome.Status, half.Text("name")), Is.EqualTo((1, "bf_malloc")));
        Assert.That(half.Items("faults").Single().Text("kind"), Is.EqualTo("missing_free"));
    }

    [Test]
    public void AFunctionThatIsNotCheckedIsNamed()
    {
        Outcome outcome = CheckCode($"#include \"{Source("array.c")}\"\nvoid *mycalloc() {{ return 0; }}", "--json");
        Assert.That(outcome.Json().Items("unchecked").Single().ToString(), Is.EqualTo("mycalloc"));
        Assert.That((outcome.Status, outcome.Errors.Contains("not checked: mycalloc")), Is.EqualTo((0, true)));
    }

    [Test]
    [Slow]
    public void AFreeThatReusesNothingGetsAWarning() =>
        Assert.That(Check("lab.c", "FAULT=NO_REUSE").Succeed().Output, Does.Contain("mm_free seems to reuse nothing"));

    [Test]
    public void ASmallPoolUnderCsOwnNamesMayFillUp() =>
        Assert.That(
            CheckCode("""
                #include <sys/mman.h>
                static char *pool;
                static size_t used;
                void *malloc(size_t size) {
                    pool = pool ? pool : mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
                    size = (size + 15) & -16;
                    return size > 4096 - used ? 0 : pool + (used += size) - size;
                }
                void free(void *block) {}
                """).Status,
            Is.Zero);

    [TestCase(16, 0)]
    [TestCase(17, 0)]
    [TestCase(27, 0)]
    [TestCase(1000, 1)]
    public void AnAllocatorMayCountThePagesOfItsOwnYearsHeap(int pages, int status) =>
        Assert.That(
            CheckCode($$"""
                char *sf_mem_grow(void), *sf_mem_start(void);
                static unsigned long grown, used;
                void *sf_malloc(unsigned long size) {
                    size = (size + 15) & -16;
                    if (used + size > {{pages}} * 4096)
                        return 0;
                    for (; grown < used + size; grown += 4096)
                        sf_mem_grow();
                    return sf_mem_start() + (used += size) - size;
                }
                void sf_free(void *block) {}
                """).Status,
            Is.EqualTo(status));

    [TestCase("(void)block[-2]", 0)]
    [TestCase("block[-2] = 0", 1)]
    public void TheBytesBeforeTheKitsHeapMayBeReadButNotWritten(string access, int status) =>
        Assert.That(
            CheckCode($$"""
                char *mem_sbrk(int);
                int my_init(void) { return 0; }
                void *my_malloc(long size) {
                    char *start = mem_sbrk((size + 15) & -8);
                    return start == (char *)-1 ? 0 : start + 8;
                }
                void my_free(volatile long *block) { {{access}}; }
                """).Status,
            Is.EqualTo(status));

    [TestCase("ON_BAD_FREE=return", 0)]
    [TestCase("ON_BAD_FREE=exit(2)", 0)]
    [TestCase("ON_BAD_FREE=abort()", 3)]
    public void ABadFreeMustBeSurvivedOrEndTheProgramCleanly(string settings, int faults) =>
        Assert.That(
            Check("array.c", settings, "--bad-frees", "--json").Run().OnlyAllocator().Items("faults")
                .Select(fault => fault.Text("kind")),
            Is.EqualTo(Enumerable.Repeat("bad_free", faults)));

    [Test]
    public void ABadFreeThatDamagesTheHeapIsAFault() =>
        Assert.That(
            Check("array.c", "", "--bad-frees").Run().Output,
            Does.Contain("Fault: bad free").And.Contain("myfree(b + "));

    [Test]
    public void AnOldCopyIsNamedAndNotLeftToTheLinker()
    {
        string old = Scratch.NewFile("old.c", $"#include \"{Source("array.c")}\"");
        Outcome outcome = Check("array.c", "").Append(old).Run();
        Assert.That(outcome.ErrorLines.Single(), Does.EndWith("old.c both define mymalloc. Name only one of them."));
    }

    [Test]
    public void ATestProgramMayIncludeTheAllocator() =>
        Assert.That(
            Check("array.c", "").Append(Scratch.NewFile("t.c", $"#include \"{Source("array.c")}\"\nint main() {{}}"))
                .Run().Status,
            Is.Zero);

    private static Outcome CheckCode(string code, params string[] options) =>
        Tool.With(["check", .. options, Scratch.NewFile("a.c", code)]).Run();
}
