using MallocShim.Cli.Profiles;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Pages;

/// <summary>
/// The source lines that a page's tables print. A graph has only functions, so a search needs these too.
/// </summary>
internal sealed class ShownLines
{
    private readonly ILookup<string, string> _linesByFunction;
    private readonly Dictionary<string, HashSet<Site>> _sitesByLine = [];

    public ShownLines(Profile profile, Names names, ProfileReport report)
    {
        Ranking?[] rankings = [report.Live, report.Peak, report.Allocated, report.Pinned];
        HashSet<Place> shown =
        [
            .. rankings.SelectMany(ranking => ranking?.Sites ?? []).Concat(report.Growing)
                .Select(site => site.Frames[0]).Where(place => place.File != null),
        ];
        _linesByFunction = shown.ToLookup(place => place.Function, SiteTables.LineOf);
        foreach (Site site in shown.Count > 0 ? profile.Sites : [])
        {
            foreach (string line in names.Of(site).Where(shown.Contains).Select(SiteTables.LineOf))
            {
                if (!_sitesByLine.TryGetValue(line, out HashSet<Site>? sites))
                    _sitesByLine[line] = sites = new(ReferenceEqualityComparer.Instance);
                sites.Add(site);
            }
        }
    }

    public string[] In(string function) => [.. _linesByFunction[function]];

    /// <summary>The bytes of the stacks that pass through each line.</summary>
    public Dictionary<string, long> BytesBy(Measure measure) =>
        _sitesByLine.ToDictionary(line => line.Key, line => Amount.Sum(line.Value.Select(site => site[measure])).Bytes);
}
