using System.CommandLine;
using System.Text.Json;
using MallocShim.Cli.Checking;
using MallocShim.Cli.Checking.Building;
using MallocShim.Cli.Checking.Judges;
using MallocShim.Cli.Checking.Reporting;

namespace MallocShim.Cli.Verbs;

internal sealed class CheckVerb : Verb
{
    private const int Faulty = 1;

    private readonly Argument<string[]> _files = new("files")
    {
        Description = "Your allocator, as C files or as a shared library. C files are built by $CC with $CFLAGS. "
            + "Any traces among the files are run on it too.",
        Arity = ArgumentArity.OneOrMore,
    };

    private readonly Option<bool> _csv = new("--csv") { Description = "Print CSV instead of the text." };

    private readonly Option<string> _save =
        new("--save") { Description = "For each fault, write a C program that shows it.", HelpName = "folder" };

    private readonly Option<string> _only = new("--only")
    {
        Description = "Check only these functions, with commas between, such as ff_malloc,bf_malloc.",
        HelpName = "list",
    };

    private readonly Option<int?> _alignment = new("--alignment")
    {
        Description = "Require each block's address to be a multiple of this. "
            + "[default: 8 for mm_malloc, 16 for malloc, else 1]",
        HelpName = "bytes",
    };

    private readonly Option<int?> _bits = new("--bits")
    {
        Description = "Build a malloc lab solution (mm_malloc) as 32-bit or 64-bit code. [default: found by trying]",
        CompletionSources = { "32", "64" },
    };

    private readonly Option<int> _seed = new("--seed")
    {
        Description = "The seed for the random calls. The same seed gives the same calls.",
        DefaultValueFactory = _ => 1,
        HelpName = "number",
    };

    public CheckVerb()
        : base("check", "Find faults in an allocator that you wrote. Its code runs with no sandbox.", "my_malloc.c")
    {
        HtmlOption.Description = "Also write the report as a web page.";
        JsonOption.Description = "Print JSON instead of the text.";
        foreach (Option option in new Option[] { _save, _only, _alignment, _bits, _seed, JsonOption, _csv, HtmlOption })
            Add(option);
        Add(_files);
    }

    protected override int Run(ParseResult parsed)
    {
        var inputs = new Inputs(parsed.GetRequiredValue(_files));
        RefuseMistakes(parsed, inputs);
        List<string> warnings = [];
        var settings = new Settings(
            parsed.GetValue(_seed),
            parsed.GetValue(_alignment),
            [.. inputs.Traces.Select(path => Workloads.Read(path, warnings))]);
        string[] only = parsed.GetValue(_only)?.Split(',', StringSplitOptions.TrimEntries) ?? [];

        using var workspace = new Workspace();
        var checker = new Checker(inputs, settings, only, workspace);
        Examination[] examinations = Examine(checker, parsed.GetValue(_bits), workspace);
        var report = new CheckReport(
            inputs.Code,
            settings.Seed,
            examinations[0].Driver.Subject.Bits,
            [.. examinations.Select(each => AllocatorResult.Of(each, checker.Measure(each)))],
            [.. warnings, .. checker.Warnings.Distinct()]);

        Terminal.Warn(report.Warnings);
        if (parsed.GetValue(JsonOption))
            Console.WriteLine(JsonSerializer.Serialize(report, Json.Indented.CheckReport));
        else if (parsed.GetValue(_csv))
            CheckOutput.WriteCsv(report, Console.Out);
        else
            CheckOutput.WriteText(report, Console.Out);

        if (parsed.GetValue(HtmlOption) is { } page)
            CheckOutput.SavePage(report, page);
        if (parsed.GetValue(_save) is { } folder)
            Save(examinations, report.Bits, folder);
        return report.Passed ? 0 : Faulty;
    }

    private void RefuseMistakes(ParseResult parsed, Inputs inputs)
    {
        if (parsed.GetValue(JsonOption) && parsed.GetValue(_csv))
            throw new UserError("choose one of --json and --csv.");
        if (parsed.GetValue(_alignment) is { } alignment && !(int.IsPow2(alignment) && alignment <= 4096))
            throw new UserError($"--alignment takes a power of two up to 4096, not {alignment}.");
        if (parsed.GetValue(_bits) is not (null or 32 or 64))
            throw new UserError($"--bits takes 32 or 64, not {parsed.GetValue(_bits)}.");
        if (parsed.GetValue(_bits) == 32 && inputs.Library != null)
            throw new UserError("--bits 32 is for sources, and not for a library.");
        if (parsed.GetValue(_save) is { } folder && (folder.Length == 0 || File.Exists(folder)))
            throw new UserError($"--save takes a folder, and '{folder}' is none.");
        if (parsed.GetValue(HtmlOption) is { } page)
        {
            foreach (string input in parsed.GetRequiredValue(_files))
                CheckWritable(page, "--html", "input", input);
        }
    }

    private static Examination[] Examine(Checker checker, int? bits, Workspace workspace)
    {
        try
        {
            return checker.Examine(bits);
        }
        catch (BuildError error)
        {
            foreach (string line in workspace.Hide(error.Output).TrimEnd().Split('\n'))
                Console.Error.WriteLine(Terminal.Printable(line.Replace('\t', ' ')));
            throw new UserError(error.Message);
        }
    }

    private static void Save(Examination[] examinations, int bits, string folder)
    {
        foreach (Examination examination in examinations)
        {
            foreach (Fault fault in examination.Faults)
                Terminal.Note($"wrote {new Reproducer(fault, examination.Driver.Family, bits).SaveIn(folder)}");
        }
    }
}
