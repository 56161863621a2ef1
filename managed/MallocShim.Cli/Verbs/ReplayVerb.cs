using System.CommandLine;
using System.Text.Json;
using MallocShim.Cli.Launching;
using MallocShim.Cli.Pages;
using MallocShim.Cli.Replaying;

namespace MallocShim.Cli.Verbs;

internal sealed class ReplayVerb : Verb
{
    private const int MostChildrenNamed = 5;

    private readonly Argument<string[]> _traces = new("traces")
    {
        Description = "Files from record, or text traces in the .rep, .script or mtrace form. Any may be gzipped.",
        Arity = ArgumentArity.OneOrMore,
    };

    public ReplayVerb()
        : base(
            "replay",
            "Repeat the calls in a trace under several policies, and compare their time and memory.",
            "--policies first-fit,best-fit --html ls.html ls.trace")
    {
        Add(PoliciesOption);
        Add(JsonOption);
        Add(HtmlOption);
        Add(_traces);
    }

    protected override int Run(ParseResult parsed)
    {
        string[] paths = parsed.GetRequiredValue(_traces);
        string? page = parsed.GetValue(HtmlOption);
        Policy[] policies = Policies.ParseList(parsed.GetValue(PoliciesOption));
        bool asJson = parsed.GetValue(JsonOption);
        if (paths is [string path])
            return ReplayOne(path, policies, page, asJson);
        return page == null
            ? ReplaySeveral(paths, policies, asJson)
            : throw new UserError($"--html draws one trace, and {paths.Length} were named.");
    }

    private static int ReplayOne(string path, Policy[] policies, string? page, bool asJson)
    {
        if (page != null)
            CheckWritable(page, "--html", "trace", path);

        Replay replay = Replay(path, policies, withTimelines: page != null);
        if (asJson)
            Console.WriteLine(JsonSerializer.Serialize(replay, Json.Indented.Replay));
        else
            Terminal.Show(replay.ToTable());

        if (page != null)
            Page.Of(replay).Save(page);
        if (string.Join(", ", OutputFamily.ChildrenOf(path).Take(MostChildrenNamed)) is { Length: > 0 } children)
            Terminal.Note($"child processes have traces of their own, largest first: {children}");
        return 0;
    }

    /// <summary>A bad trace is named and left out, so that it does not cost the work on the others.</summary>
    private static int ReplaySeveral(string[] paths, Policy[] policies, bool asJson)
    {
        List<Replay> replays = [];
        foreach (string path in paths)
        {
            try
            {
                replays.Add(Replay(path, policies, withTimelines: false));
            }
            catch (Exception error) when (UserError.Covers(error))
            {
                Terminal.Note(error.Message);
                continue;
            }
            catch (Exception error) when (OutOfMemory.Caused(error))
            {
                // The collector would keep its memory, and the next trace's native heaps need it.
                GC.Collect(GC.MaxGeneration, GCCollectionMode.Aggressive, blocking: true, compacting: true);
                Terminal.Note($"{path}: out of memory, so it is left out.");
                continue;
            }

            if (!asJson)
                Terminal.Show(replays[^1].ToTable() with { Notes = [""] });
        }

        var score = Score.Of([.. replays]);
        if (asJson)
            Console.WriteLine(JsonSerializer.Serialize(score, Json.Indented.Score));
        else if (replays.Count > 0)
            Terminal.Show(score.ToTable());
        return replays.Count == paths.Length ? 0 : UserError.BadInput;
    }

    private static Replay Replay(string path, Policy[] policies, bool withTimelines)
    {
        NativeHeapOptions[] heaps = [.. policies.Select(ReplayHeap.ForPlacementAlone)];
        Replay replay = Terminal.WithProgress("Replaying", report => Replayer.Run(path, heaps, withTimelines, report));
        Terminal.Warn(replay.Warnings);
        return replay;
    }
}
