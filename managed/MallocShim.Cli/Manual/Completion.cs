using System.CommandLine;
using MallocShim.Cli.Verbs;

namespace MallocShim.Cli.Manual;

/// <summary>The bash completion: <c>completion.sh</c>, and the table of verbs and options that it reads.</summary>
internal static class Completion
{
    public static string Of(Command root)
    {
        List<(string Key, IEnumerable<string> Words)> table =
        [
            ("verbs", Verb.ShownIn(root).Select(verb => verb.Name)),
            ("options", root.Options.Select(option => option.Name)),
        ];
        foreach (Verb verb in Verb.ShownIn(root))
        {
            IEnumerable<Option> options = verb.Options.Concat(root.Options.Where(option => option.Recursive));
            table.Add(($"{verb.Name} options", options.Select(option => option.Name)));
            table.Add(($"{verb.Name} operands", [verb.TakesCommand ? "command" : "files"]));
            table.AddRange(
                from option in verb.Options
                where option.TakesValue()
                from spelling in option.Spellings()
                select ($"{verb.Name} {spelling}", ValuesOf(option)));
        }

        IEnumerable<string> lines =
            table.Select(row => $"    [{Shell.Quote(row.Key)}]={Shell.Quote(string.Join(' ', row.Words))}");
        return $"{Resources.Read("completion.sh")}\n_mallocshim_table=(\n{string.Join('\n', lines)}\n)\n";
    }

    private static IEnumerable<string> ValuesOf(Option option) => option.HelpName switch
    {
        "file" or "lib.so" => ["files"],
        "folder" => ["folders"],
        "list" => ["list", .. option.Choices()],
        _ => ["word", .. option.Choices()],
    };
}
