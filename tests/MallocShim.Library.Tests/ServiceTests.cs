using System.Text.RegularExpressions;

namespace MallocShim.Library.Tests;

/// <summary>
/// The units and the script in <c>docs/services.md</c>. No systemd runs here, so the test applies the drop-in itself,
/// with <c>/var</c> in a temporary folder.
/// </summary>
internal sealed class ServiceTests
{
    private const string Page = "docs/services.md";

    public static string Program =>
        CCompiler.Build("programs/service.c", "-g", "-O2", "-fno-builtin", $"-I{Repository.Dist()}");

    private static string DropIn =>
        string.Concat(
            ((string[])["Environment=LD_PRELOAD", "LogsDirectory=", "Environment=MALLOCSHIM_GUARD="])
                .Select(words => Readme.Snippet(words, Page)));

    [Test]
    public void SystemdAcceptsTheUnitsAndExpandsThePathsAsTheTestsDo()
    {
        Prerequisite.Require("systemd-analyze");
        string units = Scratch.NewFolder();
        Directory.CreateDirectory($"{units}/shop.service.d");
        File.WriteAllText($"{units}/shop.service", "[Service]\nDynamicUser=yes\nExecStart=/bin/true\n");
        File.WriteAllText($"{units}/shop.service.d/mallocshim.conf", DropIn);
        File.WriteAllText($"{units}/shop-metrics.timer", Readme.Snippet("[Timer]", Page));
        File.WriteAllText(
            $"{units}/shop-metrics.service",
            Readme.Snippet("Type=oneshot", Page).Replace("/usr/local/bin/shop-metrics", "/bin/true"));

        var verify = new Command("systemd-analyze", ["verify", "--man=no", .. Directory.GetFiles(units)]);
        Assert.That(verify.Succeed().ErrorLines, Has.None.Contains("shop"));
        Assert.That(
            verify.With("SYSTEMD_LOG_LEVEL", "debug").Succeed().OutputLines.Select(line => line.Trim()),
            Is.SupersetOf(Settings("Environment", root: "").Select(setting => $"Environment: {setting}")));
    }

    [Test]
    public void EachStartHasItsOwnProfileAndTheScriptScrapesTheCurrentOne()
    {
        string root = NewRoot(), metrics = $"{root}/var/lib/prometheus/node-exporter/shop.prom";
        string[] ids = [Start(root), Start(root)];
        Assert.That(
            Directory.GetFiles($"{root}/var/log/shop-memory").Select(Path.GetFileName),
            Is.EquivalentTo(ids.Select(id => $"{id}.profile")));

        Scrape(root, ids[1]);
        Assert.That(File.ReadAllText(metrics), Does.Contain($"pid=\"{ids[1]}\",part=\"pinned\"}}"));

        // systemd gives 0 for a service that has stopped.
        Scrape(root, "0");
        Assert.That(Directory.GetFiles(Path.GetDirectoryName(metrics)!), Is.Empty);
    }

    [Test]
    public void AStartRemovesOnlyOldProfilesOfProcessesThatHaveEnded()
    {
        // No process has so high an id.
        string root = NewRoot(), folder = $"{root}/var/log/shop-memory", idle = $"{Environment.ProcessId}.profile";
        foreach ((string name, int days) in
            ((string, int)[])[("9000001.profile", 9), ("9000002.profile", 6), (idle, 9), ("notes", 9)])
        {
            File.WriteAllText($"{folder}/{name}", "");
            File.SetLastWriteTime($"{folder}/{name}", DateTime.Now.AddDays(-days));
        }

        // Without globbing, a shell splits this line as systemd does.
        new Command("sh", "-fc", Settings("ExecStartPre", root).Single().TrimStart('-').Replace("$$", "$")).Succeed();
        Assert.That(
            Directory.GetFiles(folder).Select(Path.GetFileName), Is.EquivalentTo(["9000002.profile", idle, "notes"]));
    }

    [Test]
    public void AWorkerThatGivesUpRootHasItsProfile()
    {
        string root = NewRoot();
        Start(root, "has_a_worker");
        Assert.That(
            Directory.GetFiles($"{root}/var/log/shop-memory")
                .Select(path => new Command(Repository.Dist("mallocshim"), "report", path).Succeed().Output),
            Has.Exactly(2).Items.And.One.Contain("load_table"));
    }

    /// <summary>The drop-in's values for a key. systemd reads <c>%p</c> as the unit's name.</summary>
    private static IEnumerable<string> Settings(string key, string root) =>
        Regex.Matches(DropIn.Replace("\\\n", " "), $"^{key}=(.*)$", RegexOptions.Multiline).Select(line =>
            Regex.Replace(line.Groups[1].Value, "%[%p]", specifier => specifier.Value == "%%" ? "%" : "shop")
                .Replace("/var/", $"{root}/var/"));

    private static string NewRoot()
    {
        string root = Scratch.NewFolder();
        Directory.CreateDirectory($"{root}/var/log/{Settings("LogsDirectory", root).Single()}");
        Directory.CreateDirectory($"{root}/var/lib/prometheus/node-exporter");
        return root;
    }

    /// <returns>The id that the process had.</returns>
    private static string Start(string root, string scenario = "pins") =>
        new Command("sh", ["-c", "echo $$; exec env \"$@\"", "sh", .. Settings("Environment", root), Program, scenario])
            .With("LD_LIBRARY_PATH", InstallTests.Libraries).Succeed().OutputLines[0];

    private static void Scrape(string root, string mainId)
    {
        string script = Readme.Snippet("--property MainPID", Page).Replace("/var/", $"{root}/var/");
        new Command("sh", "-c", $"systemctl() {{ echo {mainId}; }}\n{script}")
            .With("PATH", $"{Repository.Dist()}:/usr/bin:/bin").Succeed();
    }
}
