using System.IO.Compression;
using Google.Protobuf;
using MallocShim.Cli.Profiles;

namespace MallocShim.Cli.Tests;

/// <summary>pprof takes the first mapping for the program.</summary>
internal sealed class PprofMappingTests
{
    [Test]
    public void TheProgramIsFirst()
    {
        Prerequisite.Require("g++");
        string program = CCompiler.BuildWith("g++", "programs/templates.cpp", ["-g0"]);
        var run = Profiled.By(Tool.With("profile", "--rate", "1", "--output", "p", "--", program));
        Assert.That(FirstMapping(run.Path), Is.EqualTo(program));
    }

    [TestCase("app", "/gone/app")]
    [TestCase("script.py", "/gone/python3")]
    public void InAFileOfVersion1ItIsKnownByItsName(string program, string expected)
    {
        CodeFile[] files = [new("/gone/app.so.1", "", 0, 0), new("/gone/python3", "", 0, 0), new(expected, "", 0, 0)];
        string profile = OneByteProfile.Save(program, files, [[(0, 1), (1, 1), (2, 1)]]);
        Assert.That(FirstMapping(profile), Is.EqualTo(expected));
    }

    private static string FirstMapping(string profile)
    {
        const int Mapping = 3, FileName = 5, Text = 6;
        string path = Scratch.NewPath("p.pb.gz");
        Tool.With("report", "--pprof", path, profile).Succeed();
        CodedInputStream Open() => new(new GZipStream(File.OpenRead(path), CompressionMode.Decompress));
        ByteString mapping = Values(Open(), Mapping, input => input.ReadBytes())[0];
        int name = Values(new(mapping.ToByteArray()), FileName, input => input.ReadInt32())[0];
        return Values(Open(), Text, input => input.ReadString())[name];
    }

    private static List<T> Values<T>(CodedInputStream message, int field, Func<CodedInputStream, T> read)
    {
        using CodedInputStream input = message;
        List<T> values = [];
        for (uint tag; (tag = input.ReadTag()) != 0;)
        {
            if (WireFormat.GetTagFieldNumber(tag) == field)
                values.Add(read(input));
            else
                input.SkipLastField();
        }

        return values;
    }
}
