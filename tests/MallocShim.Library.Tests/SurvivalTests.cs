using System.Reflection;
using System.Text.RegularExpressions;
using MallocShim.Core.Base.Os;

namespace MallocShim.Library.Tests;

/// <summary>No correct program is killed, hung or crashed by the library, whatever else is in its process.</summary>
[TestFixtureSource(typeof(Preload), nameof(Preload.Policies))]
[Category(Scenarios.Category)]
internal sealed class SurvivalTests(string policy)
{
    private static IEnumerable<string> Edges => Scenarios.In("edges.c");

    private static string[] DocumentedCalls =>
    [
        .. Regex.Matches(
            File.ReadAllText(Repository.PathTo("docs", "preload.md")).Split("## System calls")[1].Split("\n## ")[0],
            @"(?<=^\|.*`)\w+(?=`)",
            RegexOptions.Multiline).Select(match => match.Value).Distinct(),
    ];

    [Test]
    public void TheDocsListEverySystemCall()
    {
        IEnumerable<string> made = typeof(SystemCall).GetProperties(BindingFlags.Public | BindingFlags.Static)
            .Select(call => call.Name.ToLowerInvariant());
        Assert.That(
            DocumentedCalls.Select(call => Regex.Replace(call, "_|64", "")), Is.EquivalentTo(made.Append("brk")));
    }

    [Test]
    public void AFilterThatKillsOnAnyOtherCallIsNeverMet(
        [Values("SOURCE=auto", "SOURCE=mmap", "STATS", "TRACE")] string option)
    {
        string allowed = string.Join(',', DocumentedCalls.Select(call => "SYS_" + call));
        string[] words = [.. option.Split('='), Scratch.NewPath("output")];
        Scenarios.Build("sandbox.c", "every_path_stays_within_the_list", [.. Preload.Flags, $"-DALLOWED={allowed}"])
            .Under(policy).With("MALLOCSHIM_" + words[0], words[1]).AssertPasses();
    }

    [Test]
    public void AProgramMayWorkAtTheEdge([ValueSource(nameof(Edges))] string scenario) =>
        Scenarios.Build("edges.c", scenario, [.. Preload.Flags, .. CCompiler.LinkWith("mallocshim"), "-rdynamic"])
            .With("MALLOCSHIM_POLICY", policy).AssertPasses();

    [Test]
    public void ABlockMayLieFarFromBusySlabs([Values("-UOWN_HEAP", "-DOWN_HEAP")] string heap) =>
        Scenarios.Build(
            "far_blocks.c",
            "a_far_block_is_measured_resized_and_freed",
            [.. Preload.Flags, heap, .. CCompiler.LinkWith("mallocshim")])
            .With("MALLOCSHIM_POLICY", policy).AssertPasses();
}
