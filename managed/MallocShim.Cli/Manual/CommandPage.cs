using System.CommandLine;
using MallocShim.Cli.Verbs;

namespace MallocShim.Cli.Manual;

/// <summary>The manual page mallocshim(1), from the verbs and options that <c>--help</c> shows.</summary>
internal static class CommandPage
{
    private static readonly (string Status, string Meaning)[] s_statuses =
    [
        ("0", "Success. run, record, profile and debug pass on the status of the program that they ran."),
        ("1", "check found a fault, a run failed under compare, or debug reported on a program that gave 0."),
        ($"{UserError.BadInput}", "A mistake in the arguments or the input. One line on standard error names it."),
        ($"{UserError.CannotRun}", "The program cannot be run."),
        ($"{UserError.NotFound}", "There is no such program."),
    ];

    public static string Of(Command root)
    {
        var page = new Roff(1, root.Name, "run, compare, profile and debug programs with another malloc");
        page.Section("SYNOPSIS");
        foreach (Verb verb in Verb.ShownIn(root))
            page.Paragraph(Synopsis(verb));

        page.Section("DESCRIPTION");
        page.Paragraph(Roff.Escape(root.Description!));
        page.Paragraph(Roff.Escape(
            "Put the options first, then --, then the program and its arguments. No shell comes in between. "
            + "A preload needs a program that is linked dynamically against glibc, and is not set-uid."));
        page.Section("OPTIONS");
        WriteOptions(page, root);

        page.Section("VERBS");
        foreach (Verb verb in Verb.ShownIn(root))
        {
            page.Subsection(verb.Name);
            page.Paragraph(Roff.Escape(verb.Description!));
            page.Example(verb.Example);
            foreach (Argument argument in verb.Arguments)
                page.Entry(Roff.Italic(argument.Name), Roff.Escape(argument.Description!));
            WriteOptions(page, verb);
        }

        page.Section("EXIT STATUS");
        foreach ((string status, string meaning) in s_statuses)
            page.Entry(Roff.Bold(status), Roff.Escape(meaning));
        page.Section("ENVIRONMENT");
        page.Paragraph("The program inherits the MALLOCSHIM_ variables, which mallocshim(3) lists.");
        page.SeeAlso("mallocshim(3), malloc(3), ld.so(8)");
        return page.ToString();
    }

    private static string Synopsis(Verb verb) =>
        string.Join(
            ' ',
            [
                Roff.Bold($"mallocshim {verb.Name}"),
                .. verb.Options.Where(option => option.Required).Select(option => Usage(option, [option.Name])),
                $"[{Roff.Italic("options")}]",
                .. verb.Arguments.Select(argument =>
                    verb.TakesCommand ? $"{Roff.Bold("--")} {Roff.Italic(argument.Name)}"
                    : argument.Arity.MinimumNumberOfValues == 0 ? $"[{Roff.Italic(argument.Name)}]"
                    : Roff.Italic(argument.Name)),
            ]);

    private static void WriteOptions(Roff page, Command command)
    {
        foreach (Option option in command.Options)
        {
            string note = option.Required ? " [required]"
                : option.TakesValue() && option.HasDefaultValue ? $" [default: {option.GetDefaultValue()}]"
                : "";
            page.Entry(Usage(option, option.Spellings()), Roff.Escape(option.Description + note));
        }
    }

    private static string Usage(Option option, string[] spellings) =>
        string.Join(", ", spellings.Select(Roff.Bold))
        + (option.TakesValue() ? " " + Roff.Italic(option.HelpName ?? string.Join('|', option.Choices())) : "");
}
