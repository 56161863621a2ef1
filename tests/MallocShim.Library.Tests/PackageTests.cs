using System.IO.Compression;
using System.Text.RegularExpressions;

namespace MallocShim.Library.Tests;

/// <summary>The NuGet package from outside the checkout, with the manual's examples as they stand there.</summary>
[Slow]
internal sealed partial class PackageTests
{
    private const string Guide = "docs/dotnet.md";

    // One project serves all the .NET examples, and their tests take turns in it.
    private static readonly Lock s_turn = new();
    private static readonly Lazy<Readme> s_project = new(() =>
    {
        var readme = new Readme();
        readme.Shell(Readme.Snippet("dotnet add", Guide)).Succeed();
        return readme;
    });

    [Test]
    public void TheReadmesDotNetProgramRunsUnderTheJitPreloadedAndAheadOfTime()
    {
        using Lock.Scope turn = s_turn.EnterScope();
        Readme readme = s_project.Value;
        Assert.That(Readme.Snippet("dotnet add"), Does.Contain(Readme.Snippet("dotnet add", Guide)));
        readme.Save(
            "../app/Program.cs",
            Readme.Snippet("using MallocShim;") + "Console.WriteLine(ProcessHeap.GetStatistics().LiveBlocks > 0);");
        Assert.That(readme.Shell("dotnet run --project ../app").Succeed().Output, Is.EqualTo("4016\nFalse\n"));

        // Preloaded, the package must use that copy, whose heap has the runtime's own blocks.
        foreach (string policy in Preload.Policies)
        {
            Assert.That(
                readme.Shell("dotnet ../app/bin/Debug/*/app.dll").Under(policy).Run(),
                Is.EqualTo(new Outcome(0, "4016\nTrue\n", "")));
        }

        string program = File.ReadAllText(Path.Combine(readme.Folder, "../app/Program.cs"));
        readme.Save("../app/Program.cs", Readme.Snippet("Utf8JsonWriter", "managed/MallocShim/README.md"));
        Assert.That(readme.Shell("dotnet run --project ../app").Succeed().Output, Is.EqualTo("3891\n"));
        readme.Save("../app/Program.cs", program);

        // Building the core has left the compiler's packages in the usual cache.
        string cache = new Command("dotnet", "nuget", "locals", "global-packages", "--list").Succeed()
            .Output.Split(": ")[1].Trim();
        readme.Shell(
            """dotnet publish ../app -o ../native -p:PublishAot=true -warnaserror --source "$CACHE" """)
            .With("CACHE", cache).Succeed();
        Assert.That(readme.Shell("../native/app").Run(), Is.EqualTo(new Outcome(0, "4016\nFalse\n", "")));

        Outcome bare = readme.Shell("rm ../native/libmymalloc.so && ../native/app").Run();
        Assert.That(bare.Errors, Does.Contain("PlatformNotSupportedException: MallocShim needs Linux"));
    }

    [Test]
    public void TheGuidesCacheStaysWithinItsLimitAndATrimGivesMemoryBack()
    {
        string output = RunExample("heap.TryRent");
        Assert.That(
            Number().Replace(output, "0"), Is.EqualTo(Number().Replace(Readme.Snippet("after Trim:", Guide), "0")));

        // Each line has the entries, and then the live, resident and heap MiB.
        int[][] lines = [.. Number().Matches(output).Select(match => int.Parse(match.Value, null)).Chunk(4)];
        Assert.That(lines[0][1..], Is.All.InRange(52, 64));
        Assert.That(lines[2][2], Is.LessThan(lines[1][2]).And.LessThan(lines[2][1] + 4));
    }

    [Test]
    public void TheGuidesResetFreesEachRequestsBlocks() =>
        Assert.That(RunExample("heap.Reset()"), Is.EqualTo(Readme.Snippet("request 1:", Guide)));

    [Test]
    public void KestrelLosesLargerResponsesWithOurPoolAndNoneWithItsOwn()
    {
        if (!new Command("dotnet", "--list-runtimes").Succeed().Output.Contains("AspNetCore.App 10."))
            Prerequisite.ReportMissing("the ASP.NET Core framework is not installed");

        const string Project = "../app/app.csproj";
        using Lock.Scope turn = s_turn.EnterScope();
        string console = File.ReadAllText(Path.Combine(s_project.Value.Folder, Project));
        s_project.Value.Save(Project, console.Replace("Microsoft.NET.Sdk", "Microsoft.NET.Sdk.Web"));
        try
        {
            Assert.That(RunExample("WebApplication"), Is.EqualTo(Readme.Snippet("5000 bytes arrive", Guide)));
        }
        finally
        {
            s_project.Value.Save(Project, console);
        }
    }

    [Test]
    public void ThePackageHasItsPartsAndNoDependencies()
    {
        using ZipArchive package =
            ZipFile.OpenRead(Directory.GetFiles(Repository.Dist(), "MallocShim.?.*.nupkg").Single());
        using var manifest = new StreamReader(package.GetEntry("MallocShim.nuspec")!.Open());
        Assert.That(manifest.ReadToEnd(), Does.Not.Contain("<dependency "));
        Assert.That(
            package.Entries.Select(entry => entry.FullName),
            Is.SupersetOf(["README.md", "lib/net10.0/MallocShim.xml"]));

        Prerequisite.Require(Arm64Tests.Compiler, "musl-gcc");
        Assert.That(
            package.Entries.Select(entry => entry.FullName),
            Is.SupersetOf(
                from runtime in (string[])["linux-x64", "linux-musl-x64", "linux-arm64"]
                select $"runtimes/{runtime}/native/libmymalloc.so"));
    }

    private static string RunExample(string words)
    {
        using Lock.Scope turn = s_turn.EnterScope();
        s_project.Value.Save("../app/Program.cs", Readme.Snippet(words, Guide));
        return s_project.Value.Shell(Readme.Snippet("dotnet run", Guide)).Succeed().Output;
    }

    [GeneratedRegex(@"\d+")]
    private static partial Regex Number();
}
