using MallocShim.Cli.Profiles;
using static MallocShim.Cli.Tests.Profiled;

namespace MallocShim.Cli.Tests;

/// <summary>The library's file stays whole, small and named, whatever the program does.</summary>
internal sealed class ProfileFileTests
{
    private static string Program => Tool.Scenario("profile_file.c");

    [TestCase("is_truncated", 128 + 9)]
    [TestCase("is_deleted", 128 + 9)]
    [TestCase("reuses_descriptors", 0)]
    public void AFileThatIsLostIsWrittenAgain(string scenario, int status)
    {
        Profiled run = Run(scenario);
        Assert.That(run.Outcome.Status, Is.EqualTo(status), run.Outcome.Errors);
        Assert.That((run.BytesIn("hold_before"), run.BytesIn("hold_after")), Is.EqualTo((3 * MiB, 5 * MiB)));
    }

    [Test]
    public void ADeletedFileThatCannotComeBackIsReported()
    {
        Command profile = Tool.With("profile", "--output", "logs/p", "--", Program, "loses_its_folder");
        Directory.CreateDirectory($"{profile.Folder}/logs");
        Assert.That(profile.Succeed().ErrorLines, Has.One.Match("profiling has stopped: cannot write .*/logs/p: "));
    }

    [TestCase("only_reads")]
    [TestCase("only_reads_beside_a_mapping")]
    [TestCase("only_reads_and_forks")]
    public void PagesThatWereOnlyReadAreNotResident(string scenario)
    {
        Census census = ProfileReader.Read(Run(scenario).Path).Census!;
        Assert.That(census.LiveBytes, Is.InRange(14 * MiB, 26 * MiB));
        Assert.That(census.InHeap() + census.OutsideBytes, Is.EqualTo(census.Bytes));
    }

    [TestCase("", true)]
    [TestCase("-DOTHER", false)]
    [TestCase("-DOTHER -Wl,--build-id=none", false)]
    public void ALibraryThatIsReplacedKeepsItsNamesOnlyIfItIsTheSame(string flags, bool isNamed)
    {
        const string Library = """
            #include <stdlib.h>
            #ifdef OTHER
            void *unrelated(void) { return malloc(1); }
            #endif
            int store_rows(void) { return !malloc(1 << 20); }
            """;
        const string Host = """
            #include <dlfcn.h>
            #include <stdio.h>
            int main(void)
            {
                int (*store)(void) = dlsym(dlopen("./store.so", RTLD_NOW), "store_rows");
                return rename("new.so", "store.so") || store();
            }
            """;
        Command profile = Tool.With("profile", "--output", "p", "--", "./host");
        void Build(string output, string source, string options) =>
            (new Command("sh", "-c", $"gcc -fno-builtin {options} -x c - -o {output} -ldl") with
            {
                Input = source,
                Folder = profile.Folder,
            }).Succeed();
        Build("store.so", Library, $"-shared -fPIC {flags.Replace("-DOTHER", "")}");
        Build("new.so", Library, $"-shared -fPIC {flags}");
        Build("host", Host, "");
        Assert.That(
            profile.Succeed().Errors,
            (isNamed ? Does.Contain("store_rows < main") : Does.Contain("store.so has changed"))
                .And.Not.Contain("(deleted)").And.Not.Contain("unrelated"));
    }

    [Test]
    public void AProgramThatIsStartedThroughItsLoaderIsProfiled([Values("", "--library-path /lib")] string options)
    {
        string[] words = [Loader(), .. options.Split(' ', StringSplitOptions.RemoveEmptyEntries), Program];
        Profiled run = By(Tool.With(["profile", "--output", "p", "--", .. words, "reuses_descriptors"]));
        Assert.That(run.BytesIn("main;reuses_descriptors;hold_after"), Is.EqualTo(5 * MiB), run.Outcome.Errors);
    }

    [Test]
    public void AStaticProgramIsRefusedWithOrWithoutALoader([Values] bool byLoader)
    {
        string program = CCompiler.Build("programs/profile_file.c", "-static-pie", "-pthread");
        Assert.That(
            Tool.With(["profile", "--", .. byLoader ? [Loader()] : (string[])[], program]).Run().Errors,
            Does.Contain($"{program} is statically linked"));
    }

    [Test]
    public void NamesNeedNoFreeDescriptor()
    {
        Command profile = Tool.With("profile", "--output", "p", "--", "./program", "has_no_free_descriptor");
        File.Copy(Program, Path.Combine(profile.Folder!, "program"));
        Assert.That(By(profile).BytesIn("main;has_no_free_descriptor;hold_after"), Is.EqualTo(5 * MiB));
    }

    /// <summary>The loader then describes each segment alone, as it does those of Node.js.</summary>
    [Test]
    public void AProgramWithGapsBetweenItsSegmentsHasNames()
    {
        string program = CCompiler.Build(
            "programs/profile_file.c", "-O2", "-fno-builtin", "-pthread", "-no-pie", "-Wl,-z,max-page-size=0x200000");
        Profiled run = By(Tool.With("profile", "--output", "p", "--", program, "reuses_descriptors"));
        Assert.That(run.BytesIn("hold_after"), Is.EqualTo(5 * MiB));
    }

    [Test]
    public void BriefChildrenDoNotCopyTheirParentsStacks()
    {
        Profiled parent = Run("forks_brief_children", "--rate", "1");
        string[] children = [.. Directory.GetFiles(Path.GetDirectoryName(parent.Path)!).Except([parent.Path])];
        Assert.That(children, Has.Length.EqualTo(5));
        Assert.That(
            children.Sum(path => new FileInfo(path).Length), Is.LessThan(new FileInfo(parent.Path).Length / 20));
        Assert.That((parent with { Path = children[0] }).BytesIn("hold_after"), Is.EqualTo(5 * MiB));
    }

    /// <summary>One run's standard deviation is about 9%, so 10% is more than four of the mean's.</summary>
    [Test]
    [Slow]
    public void ThePeakIsNotBiased([Values("fast", "best-fit")] string policy)
    {
        double mean =
            Enumerable.Range(0, 16).Select(_ => Run("churns_at_one_level", "--rate", "128K", "--policy", policy))
            .Average(run => ProfileReader.Read(run.Path).Total(Measure.Peak).Bytes);
        Assert.That(mean, Is.EqualTo(16 * MiB).Within(10).Percent);
    }

    [Test]
    public void ChangesThatHadToWaitAreWrittenWithTheNextOne()
    {
        Profiled run = Run("bursts_and_is_killed");
        Assert.That(run.BytesIn("bursts_and_is_killed ", "allocated"), Is.EqualTo(100_000L * 600 * 1024));
        Assert.That(run.BytesIn("hold_after"), Is.EqualTo(5 * MiB));
    }

    private static string Loader() => File.ReadLines("/proc/self/maps").Select(line => line.Split(' ')[^1])
        .First(path => Path.GetFileName(path).StartsWith("ld-", StringComparison.Ordinal));

    private static Profiled Run(string scenario, params string[] options) =>
        By(Tool.With(["profile", "--output", "p", .. options, "--", Program, scenario]));
}
