using System.Text.RegularExpressions;
using MallocShim.Testing;

namespace MallocShim.Core.Tests;

/// <summary>Each folder of the core uses only those that docs/design.md lists below it.</summary>
internal sealed partial class LayerTests
{
    private static string Core => Repository.PathTo("managed", "MallocShim.Core");

    private static string[] TopDown =>
    [
        .. Row()
            .Matches(File.ReadAllText(Repository.PathTo("docs", "design.md")).Split("## Layers")[1].Split("\n## ")[0])
            .Select(row => row.Groups[1].Value),
    ];

    [Test]
    public void TheDocsListEveryFolder() =>
        Assert.That(
            Directory.GetFiles(Core, "*.cs", SearchOption.AllDirectories)
                .Select(file => Path.GetRelativePath(Core, Path.GetDirectoryName(file)!))
                .Where(folder => folder != ".").Distinct(),
            Is.EquivalentTo(TopDown));

    [Test]
    public void ALayerUsesNoneAboveIt([ValueSource(nameof(TopDown))] string layer)
    {
        string[] above = [.. TopDown.TakeWhile(name => name != layer)];
        IEnumerable<string> upward =
            from file in Directory.GetFiles(Path.Combine(Core, layer))
            from use in Use().Matches(File.ReadAllText(file))
            where above.Contains(use.Groups[1].Value.Replace('.', '/'))
            select $"{Path.GetFileName(file)} uses {use.Groups[1].Value}";
        Assert.That(upward, Is.Empty);
    }

    [Test]
    public void TheFastPolicyKnowsTheCoursesHeapOnlyAsAStoreForItsTables() =>
        Assert.That(
            Directory.GetFiles(Path.Combine(Core, "Fast"), "*.cs", SearchOption.AllDirectories)
                .Where(file => File.ReadAllText(file).Contains("Core.Courses")).Select(Path.GetFileName),
            Is.EqualTo(["TableStore.cs"]));

    [GeneratedRegex(@"^\| `(\w+/\w+)`", RegexOptions.Multiline)]
    private static partial Regex Row();

    [GeneratedRegex(@"\bCore\.(\w+\.\w+)")]
    private static partial Regex Use();
}
