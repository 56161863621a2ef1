using System.IO.Compression;
using System.Runtime.Versioning;
using System.Text.Json.Nodes;
using MallocShim.Cli.Replaying;
using MallocShim.Cli.Traces;

[assembly: SupportedOSPlatform("linux")]
[assembly: Parallelizable(ParallelScope.Children)]

// Many tests wait for a browser or a program that sleeps, so two cores have room for a third.
[assembly: LevelOfParallelism(3)]

namespace MallocShim.Cli.Tests;

/// <summary>The ways in which the tests reach the command: the built file, and its replay in this process.</summary>
internal static class Tool
{
    public static Command With(params string[] arguments) =>
        new(Repository.Dist("mallocshim"), arguments) { Folder = Scratch.NewFolder() };

    public static JsonNode Json(this Outcome outcome) => JsonNode.Parse(outcome.Output)!;

    public static string Scenario(string program) =>
        CCompiler.Build($"programs/{program}", "-O2", "-fno-builtin", "-pthread", $"-I{Repository.Dist()}");

    public static byte[] Gzipped(byte[] bytes)
    {
        using var result = new MemoryStream();
        using (var gzip = new GZipStream(result, CompressionLevel.Fastest))
            gzip.Write(bytes);
        return result.ToArray();
    }

    /// <summary>A copy with up to three bytes changed or added.</summary>
    public static byte[] Mutated(byte[] original, Random random)
    {
        List<byte> bytes = [.. original];
        for (int changes = random.Next(1, 4); changes > 0; changes--)
        {
            int place = random.Next(bytes.Count);
            bytes.RemoveRange(place, random.Next(2));
            bytes.Insert(place, random.Next(2) == 0 ? (byte)random.Next(256) : original[random.Next(original.Length)]);
        }
        return [.. bytes];
    }

    public static Replay Replay(byte[] bytes, params Policy[] policies)
    {
        using var trace = TraceReader.Open(new MemoryStream(bytes), "t");
        NativeHeapOptions[] heaps = [.. policies.Select(ReplayHeap.ForPlacementAlone)];
        return Replayer.Run(trace, "t", heaps, new SamplePoints(calls: 40, peak: 3), _ => { });
    }

    /// <summary>All of a replay under best fit that is the same on every run.</summary>
    public static string Summary(byte[] bytes)
    {
        Replay replay = Replay(bytes, Policy.BestFit);
        CallCounts calls = replay.Calls;
        return $"calls {calls.Malloc} {calls.Calloc} {calls.Aligned} {calls.Realloc} {calls.Free} {calls.Failed}, "
            + $"live {replay.PeakLiveBytes}, heap {replay.Results[0].PeakHeapBytes}"
            + string.Concat(replay.Warnings.Select(warning => ", " + warning));
    }
}
