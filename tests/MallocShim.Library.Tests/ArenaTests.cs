namespace MallocShim.Library.Tests;

/// <summary>The fixed arena of <c>mymalloc.h</c>, from C.</summary>
[Category(Scenarios.Category)]
internal sealed class ArenaTests
{
    [TestCase(4096, 8, "511 64 1 0 0 ")]
    [TestCase(5000, 1, "1666 86 1 0 0 ")]
    [TestCase(32768, 1, "10922 564 1 0 0 ")]
    public void TheArrayHoldsWhatItsHeadersLeaveRoomFor(int size, int alignment, string counts) =>
        Assert.That(
            Arena("print_the_capacity", $"-DMYMALLOC_ARENA_SIZE={size}", $"-DMYMALLOC_ALIGNMENT={alignment}").Succeed()
                .Output,
            Is.EqualTo(counts));

    [Test]
    public void TheBlocksArePrinted() =>
        Assert.That(Arena("print_the_blocks").Run(), Is.EqualTo(new Outcome(0, """
            blocks:
            offset 8: 22 bytes free
            offset 32: 20 bytes live
            offset 56: 4040 bytes free
            offset 8: 4088 bytes free

            """, "")));

    [Test]
    public void ThreadsTakeTurns() => Arena("threads_take_turns").AssertPasses();

    [Test]
    public void EachMistakeGetsALineAndTheProgramGoesOn([Values("-O0", "-static")] string flag) =>
        Assert.That(Arena("make_every_mistake", flag).Run(), Is.EqualTo(new Outcome(0, "started\n", """
            free: Inappropriate pointer (user.c:1)
            free: Inappropriate pointer (user.c:2)
            free: Inappropriate pointer (user.c:4)
            malloc: Unable to allocate 5000 bytes (user.c:5)
            mymalloc: 42 bytes leaked in 2 objects.

            """)));

    [TestCase("exit", 2)]
    [TestCase("abort", Outcome.Aborted)]
    public void ABadFreeCanEndTheProgram(string action, int status)
    {
        Outcome outcome = Arena("make_every_mistake").With("MALLOCSHIM_ON_ERROR", action).Run();
        Assert.That(
            (outcome.Status, outcome.ErrorLines[0]), Is.EqualTo((status, "free: Inappropriate pointer (user.c:1)")));
    }

    [Test]
    public void SourceFilesShareOneArenaAndOneReport()
    {
        string other = Scratch.NewFile(
            "other.c", "#include \"mymalloc.h\"\n__attribute__((constructor)) static void leak(void) { malloc(8); }\n");
        Assert.That(
            Arena("make_every_mistake", other).Succeed().ErrorLines[4..],
            Is.EqualTo(["mymalloc: 50 bytes leaked in 3 objects."]));
    }

    [Test]
    public void AProgramWithAHeaderOfItsOwnGetsTheDefaultArena([Values("-O0", "-static")] string flag)
    {
        string source = Scratch.NewFile("own.c", """
            void *mymalloc(unsigned int size, char *file, int line);
            void myfree(void *pointer, char *file, int line);
            int main(void) { while (mymalloc(56, "own.c", 1)); myfree(main, "own.c", 2); }
            """);
        new Command("gcc", [source, flag, .. CCompiler.LinkWith("mymalloc"), "-o", source + ".out"]).Succeed();
        Assert.That(new Command(source + ".out").Run(), Is.EqualTo(new Outcome(0, "", """
            malloc: Unable to allocate 56 bytes (own.c:1)
            free: Inappropriate pointer (own.c:2)
            mymalloc: 3584 bytes leaked in 64 objects.

            """)));
    }

    [Test]
    public void AProgramKeepsAMymallocOfItsOwn()
    {
        string source = Scratch.NewFile("own.c", """
            #include "my_malloc.h"
            int mymalloc(void) { return 7; }
            int main(void) { ff_free(ff_malloc(1)); return mymalloc(); }
            """);
        new Command("gcc", [source, "-static", .. CCompiler.LinkWith("mymalloc"), "-o", source + ".out"]).Succeed();
        Assert.That(new Command(source + ".out").Run().Status, Is.EqualTo(7));
    }

    [TestCase("-DMYMALLOC_ARENA_SIZE=32769", "at most 32768")]
    [TestCase("-DMYMALLOC_ARENA_SIZE=8", "too small")]
    [TestCase("-DMYMALLOC_ALIGNMENT=6", "power of two")]
    public void AShapeThatCannotWorkDoesNotCompile(string flag, string cause)
    {
        Outcome outcome = new Command("gcc", flag, "-fsyntax-only", Repository.Dist("mymalloc.h")).Run();
        Assert.That((outcome.Status, outcome.Errors.Contains(cause, StringComparison.Ordinal)), Is.EqualTo((1, true)));
    }

    [Test]
    public void MemgrindRunsEveryWorkloadAndLeaksNothing()
    {
        Outcome outcome = new Command(CCompiler.Build("workloads/memgrind.c", CCompiler.CourseFlags), "2").Succeed();
        Assert.That(
            (string.Concat(outcome.OutputLines.Select(line => line[0])), outcome.Errors), Is.EqualTo(("ABCDEFGH", "")));
    }

    private static Command Arena(string scenario, params string[] flags) =>
        Scenarios.Build("arena.c", scenario, [.. flags, .. CCompiler.CourseFlags.Except(["-O3"])]);
}
