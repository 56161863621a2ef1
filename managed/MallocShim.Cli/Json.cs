using System.Text.Json;
using System.Text.Json.Serialization;
using MallocShim.Cli.Checking.Classes;
using MallocShim.Cli.Checking.Reporting;
using MallocShim.Cli.Comparing;
using MallocShim.Cli.Debugging;
using MallocShim.Cli.Pages;
using MallocShim.Cli.Profiles;
using MallocShim.Cli.Replaying;

namespace MallocShim.Cli;

/// <summary>What is read or written as JSON. The default encoder escapes all that means something in HTML.</summary>
[JsonSourceGenerationOptions(PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower)]
[JsonSerializable(typeof(CheckPage))]
[JsonSerializable(typeof(ClassPage))]
[JsonSerializable(typeof(ClassReport))]
[JsonSerializable(typeof(Comparison))]
[JsonSerializable(typeof(DebugResult))]
[JsonSerializable(typeof(HeapReport))]
[JsonSerializable(typeof(Replay))]
[JsonSerializable(typeof(Score))]
[JsonSerializable(typeof(ProfileReport))]
[JsonSerializable(typeof(FlamePage))]
[JsonSerializable(typeof(Page))]
internal sealed partial class Json : JsonSerializerContext
{
    public static Json Indented => field ??= new(new JsonSerializerOptions(Default.Options) { WriteIndented = true });
}
