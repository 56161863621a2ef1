using MallocShim.Cli.Profiles;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Tests;

/// <summary>Which frame a call site starts at.</summary>
internal sealed class LibraryFrameTests
{
    private const string RustSymbol = "_ZN1f17h0123456789abcdefE";

    [Test]
    public void ACppFunctionIsJudgedByItsOwnName([Values("-g", "-g0")] string debug) =>
        Assert.That(
            CppSites(debug).Select(place => place.Function).Take(3),
            Is.EqualTo([
                "std::vector<char, std::allocator<char> > load_column<char>(int)", "core::load_text()", "in_header()",
            ]));

    [Test]
    public void AFunctionInAHeaderHasThatFile()
    {
        Prerequisite.Require("llvm-addr2line");
        Assert.That(CppSites("-g")[2].File, Does.EndWith("/templates.hpp"));
    }

    [TestCase("-Copt-level=0")]
    [TestCase("-Csymbol-mangling-version=v0")]
    [TestCase("-gO")]
    public void RustsLibraryIsSkipped(string option)
    {
        Prerequisite.Require("rustc");
        string program = Scratch.NewPath("holders");
        new Command("rustc", option, Repository.PathTo("tests", "programs/holders.rs"), "-o", program).Succeed();
        Assert.That(
            SitesOf(program).Select(place => place.Function).Distinct().Take(4),
            Is.EqualTo([
                "<holders::Sheet as core::default::Default>::default", "holders::fill_list", "holders::fill_text",
                "holders::fill_map",
            ]));
    }

    [TestCase(RustSymbol, "<T as alloc::slice::<impl [T]>::to_vec_in::ConvertVec>::to_vec", true)]
    [TestCase(RustSymbol, "<app::Row as alloc::string::ToString>::to_string", true)]
    [TestCase(RustSymbol, "<alloc::vec::Vec<fn() -> app::Row>>::push::<app::Row>", true)]
    [TestCase(RustSymbol, "hashbrown::raw::RawTable<T,A>::reserve", true)]
    [TestCase(RustSymbol, "<alloc::vec::Vec<T> as app::Load>::load", false)]
    [TestCase(RustSymbol, "app::core::load::<alloc::string::String>", false)]
    [TestCase("__rust_realloc", "__rust_realloc", true)]
    [TestCase("_ZZNSt1a1bEvENKUlvE_clEv", "std::a::b()::{lambda()#1}::operator()() const", true)]
    [TestCase("_ZN5alloc4growEv", "alloc::grow()", false)]
    public void ANameTellsWhoseItIs(string symbol, string name, bool isLibrary) =>
        Assert.That(StandardLibrary.HasFunction(symbol, name), Is.EqualTo(isLibrary));

    [TestCase("^x", "load xmalloc main")]
    [TestCase("^x|load", "main")]
    [TestCase(".", "xmalloc load xmalloc main")]
    public void APatternSkipsOnlyLeadingFramesAndNeverAll(string pattern, string left)
    {
        Place[] stack = [new("xmalloc"), new("load"), new("xmalloc"), new("main")];
        Assert.That(new LibraryFrames(pattern).Skip(stack).Select(place => place.Function), Is.EqualTo(left.Split()));
    }

    [Test]
    public void APatternThatWouldBacktrackForEverEnds() =>
        Assert.That(new LibraryFrames("^(a|aa)+$").IsSkipped(new Place(new string('a', 5000) + "!")), Is.False);

    [Test]
    public void ABadPatternIsRefused([Values("(", @"(a)\1", "(a{9999}){9999}")] string pattern) =>
        Assert.That(() => new LibraryFrames(pattern), Throws.TypeOf<UserError>().With.Message.StartsWith("--ignore"));

    private static Place[] CppSites(string debug)
    {
        Prerequisite.Require("g++", "c++filt");
        return SitesOf(CCompiler.BuildWith("g++", "programs/templates.cpp", [debug]));
    }

    /// <summary>The first frame that is left of each stack, largest first.</summary>
    private static Place[] SitesOf(string program)
    {
        var run = Profiled.By(Tool.With("profile", "--rate", "1", "--output", "p", "--", program));
        Profile profile = ProfileReader.Read(run.Path);
        var names = new Names(profile);
        return
        [
            .. profile.Sites.OrderByDescending(site => Math.Max(site.Peak.Bytes, site.Live.Bytes))
                .Select(site => new LibraryFrames().Skip(names.Of(site))[0]),
        ];
    }
}
