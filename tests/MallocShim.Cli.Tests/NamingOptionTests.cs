using System.Text.Json.Nodes;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Tests;

/// <summary>The options that steer names, through the built command.</summary>
internal sealed class NamingOptionTests
{
    private static string Wrapped => Tool.Scenario("wrapped.c");

    [Test]
    public void IgnoreChargesAFunctionsMemoryToItsCaller()
    {
        var run = Profiled.By(Profiled.Scenario("exits", 1, "--rate", "1", "--ignore", "^hold_"));
        Assert.That(run.Outcome.Errors, Does.Contain("run_holder").And.Not.Contain("hold_"));
        Assert.That(
            (TopFunction(run.Path), TopFunction(run.Path, "--ignore", "^hold_")),
            Is.EqualTo(("hold_zeroed", "run_holder")));
    }

    [Test]
    public void WrappersAreSkippedUnlessIgnoreSaysWhatToSkip()
    {
        var run = Profiled.By(Tool.With("profile", "--rate", "1", "-o", "p", "--", Wrapped, "reads"));
        Assert.That(
            run.Outcome.Errors,
            Does.Contain("skip these wrappers of malloc: new_string, try_get, xmalloc.").And.Contain(" new_node < "));
        Assert.That(
            (TopFunction(run.Path), TopFunction(run.Path, "--ignore", "^$")), Is.EqualTo(("read_file", "try_get")));
    }

    [Test]
    public void ALeakBehindWrappersIsNamedByItsOwnFunction()
    {
        var run = Profiled.By(Tool.With("profile", "--rate", "4K", "-o", "p", "--", Wrapped, "leaks_beside_data"));
        JsonNode growing = Tool.With("report", "--json", run.Path).Succeed().Json()["growing"]!;
        Assert.That(
            growing.AsArray().Select(site => $"{site!["frames"]![0]!["function"]}"), Has.One.EqualTo("note_request"));
    }

    [TestCase("Cache<std::basic_string<char, std::char_traits<char>>, int>::put(int)", 50,
        "Cache<std::basic_string<...>, int>::put(int)")]
    [TestCase("Cache<std::basic_string<char>>::put(std::basic_string<char> const&)", 24, "Cache<...>::put(...)")]
    [TestCase("Tree<Long, Longer>::operator<(Tree<Long, Longer>)", 34, "Tree<...>::operator<(Tree<...>)")]
    [TestCase("<shop::Cart<u8, u16, u32> as Clone>::clone", 36, "<shop::Cart<...> as Clone>::clone")]
    [TestCase("company::product::module::Class::method()", 26, "...::Class::method()")]
    [TestCase("scope::a_function_with_a_long_name", 20, "...::a_function_w...")]
    [TestCase("a_function_with_a_long_name", 20, "a_function_with_a...")]
    public void ALongNameKeepsItsFunction(string name, int longest, string expected) =>
        Assert.That(ShortName.Of(name, longest), Is.EqualTo(expected));

    [TestCase("{root}/{ran}")]
    [TestCase("{profile}/app")]
    public void AProgramThatMovedIsFoundUnderTheSysrootOrBesideTheProfile(string place)
    {
        (string program, string root) = (Scratch.NewPath("app"), Scratch.NewFolder());
        File.Copy(Profiled.Holders, program);
        var run = Profiled.By(
            Tool.With("profile", "--rate", "1", "-o", "p", "--", program, "exits").With("SCALE", "1"));
        File.Move(program, $"{program}.away");
        Assert.That(TopFunction(run.Path, "--sysroot", root), Does.StartWith("app+0x"));

        string copy = place.Replace("{root}", root).Replace("{ran}", program)
            .Replace("{profile}", Path.GetDirectoryName(run.Path));
        Directory.CreateDirectory(Path.GetDirectoryName(copy)!);
        File.Move($"{program}.away", copy);
        Assert.That(TopFunction(run.Path, "--sysroot", root), Is.EqualTo("hold_zeroed"));
    }

    private static string TopFunction(string profile, params string[] options) =>
        (string)Tool.With(["report", "--json", .. options, profile]).Succeed()
            .Json()["live"]!["sites"]![0]!["frames"]![0]!["function"]!;
}
