namespace MallocShim.Library.Tests;

/// <summary>The manual's examples for C and C++, as they stand there, and the C++ header.</summary>
internal sealed class ExampleTests
{
    private static IEnumerable<string> Resource => Scenarios.In("memory_resource.cpp");

    [Test]
    [Category(Scenarios.Category)]
    public void TheMemoryResourceKeepsItsContract([ValueSource(nameof(Resource))] string scenario)
    {
        Prerequisite.Require("g++");
        string[] flags = ["-std=c++17", "-pedantic", .. CCompiler.LinkWith("mymalloc")];
        new Command(CCompiler.BuildWith("g++", "programs/memory_resource.cpp", flags), scenario).AssertPasses();
    }

    [Test]
    public void TheCppExampleRuns()
    {
        Prerequisite.Require("g++");
        string source = Scratch.NewFile("a.cpp", Readme.Snippet("pmr::vector", "docs/heaps.md"));
        new Command("g++", [source, .. CCompiler.LinkWith("mymalloc"), "-o", source + ".out"]).Succeed();
        Assert.That(new Command(source + ".out").Succeed().Output, Is.EqualTo("4016\n"));
    }

    [Test]
    public void BothCheckersFindTheExamplesBug()
    {
        Prerequisite.Require("valgrind");
        var readme = new Readme();
        readme.Save("bug.c", Readme.Snippet("ff_malloc", "docs/checkers.md"));
        Assert.That(
            readme.Shell(Readme.Snippet("valgrind", "docs/checkers.md")).Run().Errors,
            Does.Contain("0 bytes after a block of size 10").And.Contain("ERROR: AddressSanitizer"));
    }
}
