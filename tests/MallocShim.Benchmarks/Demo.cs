namespace MallocShim.Benchmarks;

/// <summary>A first look at the project, in a few seconds.</summary>
internal static class Demo
{
    public static void Run(Plan plan)
    {
        CourseSuite.Run(plan with { Runs = 1 });

        // The C compiler proper is a real program that every user of this build has.
        string compiler = new Command("gcc", "-print-prog-name=cc1").Succeed().Output.Trim();
        string headers =
            new Command("gcc", "-E", "-DGLIBC", Repository.PathTo("tests", "workloads", "course.c")).Succeed().Output;
        var job = new Command(
            compiler, "-quiet", "-O2", "-fpreprocessed", Scratch.NewFile("course.i", headers), "-o", "/dev/null");

        Console.WriteLine("\nThe C compiler, preloaded with MALLOCSHIM_POLICY=first-fit MALLOCSHIM_STATS=1\n");
        Console.Write(Contender.Ours("first-fit").Run(job.With("MALLOCSHIM_STATS", "1")).Succeed().Errors);

        string page = Repository.PathTo("build", "demo.html");
        Console.WriteLine("\nThe same under `mallocshim compare`\n");
        Console.Write(
            new Command(Repository.Dist("mallocshim"), ["compare", "--html", page, "--", job.Program, .. job.Arguments])
                .Succeed().Output);
        Console.WriteLine($"\nOpen this page to see the heaps: {page}");
    }
}
