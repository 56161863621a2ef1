namespace MallocShim.Cli.Profiles;

/// <summary>The difference between two profiles, stack by stack.</summary>
internal static class SiteGrowth
{
    /// <summary>A stack that a file has twice stays twice, as it would in any report. Names join them later.</summary>
    public static IEnumerable<Site> Between(Profile earlier, Profile later)
    {
        bool isOneRun = (earlier.ProcessId, earlier.StartUnixMilliseconds, earlier.Rate)
            == (later.ProcessId, later.StartUnixMilliseconds, later.Rate);
        var nothing = new Site([], default, default, default);
        var unmatched = new Dictionary<Frame[], Site>(earlier.Sites.Length, SequenceComparer<Frame>.Instance);
        foreach (Site before in earlier.Sites)
        {
            if (!unmatched.TryAdd(before.Frames, before))
                yield return Difference(before.Frames, before, nothing, isOneRun);
        }

        foreach (Site after in later.Sites)
        {
            unmatched.Remove(after.Frames, out Site? before);
            yield return Difference(after.Frames, before ?? nothing, after, isOneRun);
        }

        foreach (Site before in unmatched.Values)
            yield return Difference(before.Frames, before, nothing, isOneRun);
    }

    private static Site Difference(Frame[] frames, Site before, Site after, bool isOneRun)
    {
        Amount live = after.Live.Plus(before.Live.Negated());
        Amount allocated = after.Allocated.Plus(before.Allocated.Negated());

        // Within one run the two share their older samples, so only those that came or went make the error.
        double came = after.Allocated.Variance - before.Allocated.Variance;
        double went = came - (after.Live.Variance - before.Live.Variance);
        if (isOneRun && came >= 0 && went >= 0)
        {
            live = live with { Variance = Math.Min(live.Variance, came + went) };
            allocated = allocated with { Variance = came };
        }

        return new Site(frames, live, default, allocated) { Pinned = after.Pinned.Plus(before.Pinned.Negated()) };
    }
}
