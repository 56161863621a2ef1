namespace MallocShim.Library.Tests;

/// <summary>The C++ header, and the manual's example for Valgrind and AddressSanitizer.</summary>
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
