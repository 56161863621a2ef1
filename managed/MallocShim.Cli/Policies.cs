using System.Text.Json;

namespace MallocShim.Cli;

/// <summary>The policies by the names that <c>MALLOCSHIM_POLICY</c> takes.</summary>
internal static class Policies
{
    /// <summary>Not the list policies, which may take minutes over a real program.</summary>
    public static Policy[] Usual { get; } = [Policy.Fast, Policy.BestFit, Policy.FirstFit];

    public static Policy[] All { get; } = [.. Usual.Union(Enum.GetValues<Policy>())];

    public static string Names => string.Join(", ", All.Select(Name));

    public static string Name(this Policy policy) => JsonNamingPolicy.KebabCaseLower.ConvertName(policy.ToString());

    public static Policy Parse(string name) =>
        All.Cast<Policy?>().FirstOrDefault(policy =>
            Name(policy!.Value).Equals(name.Trim().Replace('_', '-'), StringComparison.OrdinalIgnoreCase))
        ?? throw new UserError($"there is no policy '{name}'. The policies are {Names}.");

    /// <summary>Reads names with commas or spaces between them, or "all". No list gives the usual ones.</summary>
    public static Policy[] ParseList(string[]? lists)
    {
        string[] names =
        [
            .. (lists ?? []).SelectMany(list => list.Split([',', ' '], StringSplitOptions.RemoveEmptyEntries)),
        ];
        return names.Length == 0
            ? Usual
            :
            [
                .. names.SelectMany(name =>
                    name.Equals("all", StringComparison.OrdinalIgnoreCase) ? All : [Parse(name)]).Distinct(),
            ];
    }
}
