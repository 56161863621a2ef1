using System.CommandLine;
using System.Text.Json;
using MallocShim.Cli.Checking;
using MallocShim.Cli.Checking.Building;
using MallocShim.Cli.Checking.Classes;
using MallocShim.Cli.Checking.Reporting;

namespace MallocShim.Cli.Verbs;

internal sealed class CheckVerb : Verb
{
    private const int Faulty = 1;

    private readonly Argument<string[]> _files = new("files")
    {
        Description = "Your allocator, as C files or as a shared library. C files are built by $CC with $CFLAGS. "
            + "Any traces among the files are run on it too.",
        Arity = ArgumentArity.ZeroOrMore,
    };

    private readonly Option<string> _class = new("--class")
    {
        Description = "Check each subfolder as one student's work, and give a row for each.",
        HelpName = "folder",
    };

    private readonly Option<string> _source = new("--source")
    {
        Description = "With --class: the name of each student's allocator, such as implicit.c. [default: guessed]",
        HelpName = "name",
    };

    private readonly Option<string> _init = new("--init")
    {
        Description = "Call this function before any other. To pass it a number, write 'setup(4096)'.",
        HelpName = "function",
    };

    private readonly Option<bool> _badFrees = new("--bad-frees")
    {
        Description = "Also free a block twice, a pointer into a block, and a foreign one. None may damage the heap.",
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
        Description = "Require each block's address to be a multiple of this. [default: what the course asks for]",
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
        Option[] options =
            [_class, _source, _save, _only, _init, _badFrees, _alignment, _bits, _seed, JsonOption, _csv, HtmlOption];
        Array.ForEach(options, Add);
        Add(_files);
    }

    protected override int Run(ParseResult parsed)
    {
        string[] files = parsed.GetValue(_files) ?? [];
        string? folder = parsed.GetValue(_class);
        Inputs? inputs = folder == null ? new Inputs(files) : null;
        RefuseMistakes(parsed, files, inputs);
        List<string> warnings = [];
        IEnumerable<string> traces = inputs?.Traces ?? files.Distinct();
        var settings = new Settings(parsed.GetValue(_seed), [.. traces.Select(path => Workloads.Read(path, warnings))])
        {
            Alignment = parsed.GetValue(_alignment),
            Bits = parsed.GetValue(_bits),
            Only = parsed.GetValue(_only)?.Split(',', StringSplitOptions.TrimEntries) ?? [],
            Init = parsed.GetValue(_init) is { } init ? Initialiser.Parse(init) : null,
            TriesBadFrees = parsed.GetValue(_badFrees),
        };

        using var workspace = new Workspace();
        var toolchain = new Toolchain(workspace);
        try
        {
            if (inputs == null)
            {
                Terminal.Warn(warnings);
                var grader = new Grader(settings, toolchain, parsed.GetValue(_source), parsed.GetValue(_save));
                return Show(grader.Grade(folder!), parsed);
            }

            var checker = new Checker(inputs, settings, toolchain, new References(toolchain));
            checker.Warnings.AddRange(warnings);
            return CheckOne(checker, parsed);
        }
        catch (BuildError error)
        {
            foreach (string line in workspace.Hide(error.Output).TrimEnd().Split('\n'))
                Console.Error.WriteLine(Terminal.Printable(line.Replace('\t', ' ')));
            throw new UserError(error.Message);
        }
    }

    private int CheckOne(Checker checker, ParseResult parsed)
    {
        CheckReport report;
        try
        {
            report = checker.Check();
        }
        finally
        {
            Terminal.Warn(checker.Warnings.Distinct());
        }

        if (parsed.GetValue(JsonOption))
            Console.WriteLine(JsonSerializer.Serialize(report, Json.Indented.CheckReport));
        else if (parsed.GetValue(_csv))
            CheckOutput.WriteCsv(report, Console.Out);
        else
            CheckOutput.WriteText(report, Console.Out);

        if (parsed.GetValue(HtmlOption) is { } page)
            CheckOutput.SavePage(report, page);
        foreach (string program in parsed.GetValue(_save) is { } folder ? checker.Save(folder) : [])
            Terminal.Note($"wrote {program}");
        return report.Passed ? 0 : Faulty;
    }

    private int Show(ClassReport report, ParseResult parsed)
    {
        if (parsed.GetValue(JsonOption))
            Console.WriteLine(JsonSerializer.Serialize(report, Json.Indented.ClassReport));
        else if (parsed.GetValue(_csv))
            ClassOutput.WriteCsv(report, Console.Out);
        else
            ClassOutput.WriteText(report, Console.Out);

        if (parsed.GetValue(HtmlOption) is { } page)
            ClassOutput.SavePage(report, page);
        return report.Students.All(student => student.Verdict == StudentResult.Pass) ? 0 : Faulty;
    }

    private void RefuseMistakes(ParseResult parsed, string[] files, Inputs? inputs)
    {
        if (inputs == null && Array.Find(files, file => Path.GetExtension(file) is ".c" or ".h" or ".so") is { } code)
            throw new UserError($"--class finds the code itself, and takes only traces beside it, not {code}.");
        if (inputs != null && parsed.GetValue(_source) != null)
            throw new UserError("--source is for --class. For one student, name the files.");
        if (parsed.GetValue(JsonOption) && parsed.GetValue(_csv))
            throw new UserError("choose one of --json and --csv.");
        if (parsed.GetValue(_alignment) is { } alignment && !(int.IsPow2(alignment) && alignment <= 4096))
            throw new UserError($"--alignment takes a power of two up to 4096, not {alignment}.");
        if (parsed.GetValue(_bits) is not (null or 32 or 64))
            throw new UserError($"--bits takes 32 or 64, not {parsed.GetValue(_bits)}.");
        if (parsed.GetValue(_bits) == 32 && inputs?.Library != null)
            throw new UserError("--bits 32 is for sources, and not for a library.");
        if (parsed.GetValue(_save) is { } folder && (folder.Length == 0 || File.Exists(folder)))
            throw new UserError($"--save takes a folder, and '{folder}' is none.");
        if (parsed.GetValue(HtmlOption) is { } page)
        {
            foreach (string input in files.DefaultIfEmpty(""))
                CheckWritable(page, "--html", "input", input);
        }
    }
}
