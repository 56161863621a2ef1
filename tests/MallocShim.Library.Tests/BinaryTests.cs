using System.Text.RegularExpressions;

namespace MallocShim.Library.Tests;

/// <summary>What the built files export, import and weigh. These notice when a new SDK changes the recipe.</summary>
internal sealed class BinaryTests
{
    private static readonly string[] s_libraries = ["libmymalloc", "libmallocshim"];

    [Test]
    public void EachHeaderDeclaresWhatTheExportListSays(
        [ValueSource(typeof(CHeader), nameof(CHeader.Names))] string header) =>
        Assert.That(CHeader.FunctionsOf(header), Is.EquivalentTo(Symbols.ListedUnder(header)));

    /// <summary>A versioned name would show here as <c>name@@VERSION</c>.</summary>
    [Test]
    public void ALibraryExportsItsListAndNothingElse(
        [ValueSource(nameof(s_libraries))] string library, [Values(".so", ".a")] string kind) =>
        Assert.That(
            Symbols.Of(library + kind, "--defined-only"),
            Is.EquivalentTo(Symbols.ListedFor(library)
                .Concat(library + kind == "libmallocshim.so" ? Symbols.ListedUnder("c++") : [])));

    [Test]
    public void ALibraryNeedsLibcAlone([ValueSource(nameof(s_libraries))] string library)
    {
        string dynamic = new Command("readelf", "--dynamic", Repository.Dist(library + ".so")).Succeed().Output;
        Assert.That(
            Regex.Matches(dynamic, @"\(NEEDED\).*\[(.*)\]").Select(match => match.Groups[1].Value),
            Is.EqualTo(["libc.so.6"]));
    }

    /// <summary>Another preload may wrap any import, so a new one needs thought about the locks around it.</summary>
    [Test]
    public void ALibraryUsesTheRealBreakAndLittleElseOfLibc([ValueSource(nameof(s_libraries))] string library) =>
        Assert.That(
            Symbols.Of(library + ".so", "--undefined-only").Select(symbol => symbol.Split('@')[0]),
            Does.Contain("sbrk").And.SubsetOf((string[])
            [
                // These may run under a lock.
                "sbrk", "memset", "memmove", "__errno_location", "pthread_self", "__asan_poison_memory_region",
                "__asan_unpoison_memory_region", "__lsan_register_root_region",

                // These never do.
                "getpagesize", "getauxval", "abort", "exit", "fwrite", "dl_iterate_phdr", "__register_atfork",
                "pthread_atfork", "_IO_list_lock", "_IO_list_unlock", "_IO_list_resetlock", "pthread_key_create",
                "pthread_setspecific", "pthread_setcancelstate", "pthread_getcpuclockid", "sigaction",
                "pthread_create", "pthread_detach", "sigfillset", "sigprocmask", "__cxa_atexit",

                // Data, and what the linker adds.
                "environ", "__environ", "stderr", "__libc_single_threaded", "__cxa_finalize", "__gmon_start__",
                "__stack_chk_fail", "_ITM_deregisterTMCloneTable", "_ITM_registerTMCloneTable",
            ]));

    [Test]
    public void NothingNeedsAGlibcAbove228(
        [Values("libmymalloc.so", "libmallocshim.so", "mallocshim", "mallocshim-measure")] string file) =>
        Assert.That(
            Regex.Matches(new Command("objdump", "-T", "-p", Repository.Dist(file)).Succeed().Output, @"GLIBC_([\w.]+)")
                .Select(match => Version.Parse(match.Groups[1].Value)),
            Is.Not.Empty.And.All.LessThanOrEqualTo(new Version(2, 28)));

    // The command looks for its libraries beside the process's executable, which here is the loader.
    [Test]
    public void TheCommandRunsOnGlibc228()
    {
        LibcBuild.Rhel8.Require();
        string folder = Scratch.NewFolder(), loader = Path.Combine(folder, "loader");
        string trace = Repository.PathTo("tests", "released", "version-1.trace");
        Command replay = LibcBuild.Rhel8.Start(Repository.Dist("mallocshim"), "replay", trace);
        File.Copy(replay.Program, loader);
        foreach (string library in s_libraries)
            File.Copy(Repository.Dist($"{library}.so"), Path.Combine(folder, $"{library}.so"));

        string zlib = new Command("gcc", "-print-file-name=libz.so.1").Succeed().Output.Trim();
        Assert.That(
            (replay with { Program = loader }).With("LD_PRELOAD", zlib).Succeed().Output,
            Does.Contain("best-fit"));
    }

    [Test]
    public void AStrippedLibraryIsSmall([ValueSource(nameof(s_libraries))] string library)
    {
        string stripped = Scratch.NewPath("stripped.so");
        new Command("strip", "-o", stripped, Repository.Dist(library + ".so")).Succeed();
        Assert.That(new FileInfo(stripped).Length, Is.LessThan(384 * 1024));
    }

    [Test]
    public void TheGlueStaysThin() =>
        Assert.That(
            Directory.GetFiles(Repository.PathTo("native"), "glue*").Sum(file => File.ReadLines(file).Count()),
            Is.InRange(1, 600));

    [Test]
    public void AHeaderCompilesInEveryDialect(
        [ValueSource(typeof(CHeader), nameof(CHeader.Names))] string header,
        [Values("c89", "c99", "c11", "c2x", "c++98", "c++20")] string dialect)
    {
        bool isCpp = dialect.Contains('+', StringComparison.Ordinal);
        string compiler = isCpp ? "g++" : "gcc";
        Prerequisite.Require(compiler);

        string function = CHeader.FunctionsOf(header)[0];
        string source = Scratch.NewFile(isCpp ? "use.cpp" : "use.c", $$"""
            #include "{{header}}"
            #include "{{header}}"
            void (*volatile linked)(void) = (void (*)(void)){{function}};
            int main(void) { return linked == 0; }

            """);
        new Command(
            compiler,
            [
                $"-std={dialect}", "-pedantic", .. CCompiler.Strict, source, .. CCompiler.CourseFlags, "-o",
                source + ".out",
            ])
            .AssertPasses();
    }
}
