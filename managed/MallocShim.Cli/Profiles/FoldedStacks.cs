using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Profiles;

/// <summary>The lines that flame-graph tools read: <c>outer;inner BYTES</c>.</summary>
internal static class FoldedStacks
{
    /// <summary>The tools take no negative figure, so a stack that shrank is left out.</summary>
    public static IEnumerable<string> Of(Profile profile, Names names, Measure measure) =>
        from site in profile.Sites
        group site[measure] by string.Join(';', names.Of(site).Reverse().Select(AsOneFrame)) into same
        let bytes = Amount.Sum(same).Bytes
        where bytes > 0
        orderby bytes descending
        select $"{same.Key} {bytes}";

    private static string AsOneFrame(Place place) => Terminal.Printable(place.Function).Replace(';', ':');
}
