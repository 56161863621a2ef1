using System.CommandLine;
using MallocShim.Benchmarks;

Dictionary<string, Action<Plan>> suites = new()
{
    ["course"] = CourseSuite.Run,
    ["linked-list"] = CourseSuite.RunAgainstLinkedList,
    ["holes"] = HolesSuite.Run,
    ["variants"] = VariantsSuite.Run,
    ["memgrind"] = ArenaSuite.Run,
    ["exact"] = ExactSuite.Run,
    ["fast"] = FastSuite.Run,
    ["musl"] = MuslSuite.Run,
    ["instructions"] = InstructionSuite.Run,
    ["memory"] = MemorySuite.Run,
    ["services"] = ServicesSuite.Run,
    ["random"] = RandomSuite.Run,
    ["latency"] = FastSuite.RunLatency,
    ["profile"] = FastSuite.RunProfile,
    ["debug"] = DebugSuite.Run,
    ["start-up"] = FastSuite.RunStartUp,
    ["scaling"] = FastSuite.RunScaling,
    ["traces"] = TraceSuite.Run,
    ["reset"] = ResetSuite.Run,
    ["dotnet"] = DotNetSuite.Run,
};

var names = new Argument<string[]>("suites") { Description = "The suites to run; all of them by default." };
names.AcceptOnlyFromAmong([.. suites.Keys, "demo"]);
var runs = new Option<int>("--runs") { Description = "Runs of each contender.", DefaultValueFactory = _ => 7 };
runs.Validators.Add(result =>
{
    if (result.Tokens.Count > 0 && !(int.TryParse(result.Tokens[0].Value, out int count) && count > 0))
        result.AddError("--runs takes a whole number of at least 1.");
});
var only = new Option<string>("--only") { Description = "Run only the workloads whose name contains this." };
var against = new Option<string[]>("--against")
{
    Description = $"Another allocator beside the peers: a library, a commit of ours, or '{Guest.LastRelease}'.",
};

var root = new RootCommand(
    "Measures the figures in docs/, and prints them as Markdown tables.") { names, runs, only, against };
root.SetAction(parsed =>
{
    Contender[] guests = [.. (parsed.GetValue(against) ?? []).Select(Guest.Named)];
    var plan = new Plan(parsed.GetValue(runs), parsed.GetValue(only) ?? "", guests);
    foreach (string name in parsed.GetValue(names) is { Length: > 0 } chosen ? chosen : [.. suites.Keys])
        (name == "demo" ? Demo.Run : suites[name])(plan);
});

try
{
    return root.Parse(args).Invoke(new InvocationConfiguration { EnableDefaultExceptionHandler = false });
}
catch (FileNotFoundException missing)
{
    Console.Error.WriteLine(missing.Message);
    return 1;
}
