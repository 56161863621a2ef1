using System.Text.RegularExpressions;

namespace MallocShim.Library.Tests;

/// <summary>What the built files export, import and weigh. These notice when a new SDK changes the recipe.</summary>
internal sealed class BinaryTests
{
    private static readonly string[] s_libraries = ["libmymalloc", "libmallocshim"];

    [Test]
    public void EachHeaderDeclaresWhatTheExportListSays(
        [ValueSource(typeof(CHeader), nameof(CHeader.Names))] string header) =>
        Assert.That(CHeader.FunctionsOf(header), Is.EquivalentTo(Listed(section => section == header)));

    /// <summary>A versioned name would show here as <c>name@@VERSION</c>.</summary>
    [Test]
    public void ALibraryExportsItsListAndNothingElse(
        [ValueSource(nameof(s_libraries))] string library, [Values(".so", ".a")] string kind) =>
        Assert.That(
            Symbols(library + kind, "--defined-only"),
            Is.EquivalentTo(Listed(section => section != "libc" || library == "libmallocshim")));

    [Test]
    public void ALibraryNeedsLibcAlone([ValueSource(nameof(s_libraries))] string library)
    {
        string dynamic = new Command("readelf", "--dynamic", Repository.Dist(library + ".so")).Succeed().Output;
        Assert.That(
            Regex.Matches(dynamic, @"\(NEEDED\).*\[(.*)\]").Select(match => match.Groups[1].Value),
            Is.EqualTo(["libc.so.6"]));
    }

    [Test]
    public void ALibraryUsesTheRealBreakAndNothingThatAllocatesOrStartsAThread(
        [ValueSource(nameof(s_libraries))] string library) =>
        Assert.That(
            Symbols(library + ".so", "--undefined-only").Select(symbol => symbol.Split('@')[0]),
            Does.Contain("sbrk")
                .And.None.Matches("alloc$|^free$|^brk$|printf|^dl|^pthread_create$|^clone|tls_get_addr"));

    [Test]
    public void AStrippedLibraryIsSmall([ValueSource(nameof(s_libraries))] string library)
    {
        string stripped = Scratch.NewPath("stripped.so");
        new Command("strip", "-o", stripped, Repository.Dist(library + ".so")).Succeed();
        Assert.That(new FileInfo(stripped).Length, Is.LessThan(150 * 1024));
    }

    [Test]
    public void TheGlueStaysThin() =>
        Assert.That(
            Directory.GetFiles(Repository.PathTo("native"), "glue*").Sum(file => File.ReadLines(file).Count()),
            Is.InRange(1, 249));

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

    private static IEnumerable<string> Listed(Func<string, bool> wanted)
    {
        string section = "";
        foreach (string line in File.ReadLines(Repository.PathTo("native", "exports.txt")))
        {
            if (line.StartsWith('['))
                section = line.Trim('[', ']');
            else if (line.Length > 0 && line[0] != '#' && wanted(section))
                yield return line;
        }
    }

    private static IEnumerable<string> Symbols(string file, string filter) =>
        new Command(
            "nm",
            file.EndsWith(".so", StringComparison.Ordinal) ? "--dynamic" : "--extern-only",
            filter,
            Repository.Dist(file))
            .Succeed().OutputLines.Where(line => !line.EndsWith(':')).Select(line => line.Split(' ')[^1]);
}
