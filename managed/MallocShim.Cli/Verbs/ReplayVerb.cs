using System.CommandLine;
using System.Text.Json;
using MallocShim.Cli.Pages;
using MallocShim.Cli.Replaying;
using MallocShim.Cli.Traces;

namespace MallocShim.Cli.Verbs;

internal sealed class ReplayVerb : Verb
{
    private const int MostChildrenNamed = 5;

    private readonly Argument<string> _trace =
        new("trace") { Description = "A recorded trace, or a text file in the .rep form." };

    public ReplayVerb()
        : base(
            "replay",
            "Run a trace through the heap of each policy.",
            "--policies first-fit,best-fit --html ls.html ls.trace")
    {
        Add(PoliciesOption);
        Add(JsonOption);
        Add(HtmlOption);
        Add(_trace);
    }

    protected override int Run(ParseResult parsed)
    {
        string path = parsed.GetRequiredValue(_trace);
        string? page = parsed.GetValue(HtmlOption);
        Policy[] policies = Policies.ParseList(parsed.GetValue(PoliciesOption));
        if (page != null)
        {
            CheckWritable(page);
            if (BinaryTraceReader.IsTrace(page)
                || (path.Length > 0 && Path.GetFullPath(page) == Path.GetFullPath(path)))
            {
                throw new UserError($"--html would overwrite the trace {page}.");
            }
        }

        Replay replay =
            Terminal.WithProgress(
                "Replaying", report => Replayer.Run(path, policies, withTimelines: page != null, report));
        foreach (string warning in replay.Warnings)
            Terminal.Note($"warning: {warning}");
        if (parsed.GetValue(JsonOption))
            Console.WriteLine(JsonSerializer.Serialize(replay, Json.Indented.Replay));
        else
            Terminal.Show(replay.ToTable());

        if (page != null)
            Page.Of(replay.ToTable(), replay).Save(page);
        if (string.Join(", ", TraceFamily.ChildrenOf(path).Take(MostChildrenNamed)) is { Length: > 0 } children)
            Terminal.Note($"child processes have traces of their own, largest first: {children}");
        return 0;
    }
}
