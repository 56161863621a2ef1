using System.IO.Compression;

namespace MallocShim.Library.Tests;

/// <summary>The packages that contain other people's code carry the notices that its licences ask for.</summary>
[Slow]
internal sealed class NoticeTests
{
    private const string Name = "THIRD-PARTY-NOTICES.txt";

    private static string Notices => File.ReadAllText(Repository.Dist(Name));

    private static ZipArchive Tool =>
        ZipFile.OpenRead(Directory.GetFiles(Repository.Dist(), "MallocShim.Cli.*.nupkg").Single());

    [Test]
    public void TheToolHasANoticeForEachLibraryInIt()
    {
        using ZipArchive tool = Tool;
        using var packed = new StreamReader(tool.GetEntry(Name)!.Open());
        string[] libraries =
        [
            .. tool.Entries.Where(entry => entry.Name.EndsWith(".dll", StringComparison.Ordinal))
                .Select(entry => Path.GetFileNameWithoutExtension(entry.Name))
                .Where(name => !name.StartsWith("MallocShim", StringComparison.Ordinal)),
        ];
        Assert.That(packed.ReadToEnd(), Is.EqualTo(Notices));
        Assert.That(libraries, Is.Not.Empty);
        Assert.That(libraries.Where(name => !Notices.Contains($"=\n{name} ", StringComparison.Ordinal)), Is.Empty);
    }

    [TestCase("Google.Protobuf", "Google Inc.", "Redistributions in binary form must reproduce")]
    [TestCase("Spectre.Console", "Patrik Svensson", "Permission is hereby granted")]
    [TestCase("ELFSharp", "Konrad Kruczy", "Permission is hereby granted")]
    [TestCase("Microsoft.NETCore.App.Runtime.NativeAOT", ".NET Foundation", "License notice for")]
    public void ANoticeHasTheHolderAndTheTerms(string package, string holder, string terms) =>
        Assert.That(
            Notices.Split(new string('=', 120) + "\n")
                .First(part => part.StartsWith(package, StringComparison.Ordinal)),
            Does.Contain(holder).And.Contain(terms));
}
