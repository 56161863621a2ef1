namespace MallocShim.Cli.Profiles;

/// <summary>The difference between two profiles, stack by stack.</summary>
internal static class SiteGrowth
{
    // The library keeps no more frames of a folded stack.
    private const int MostFoldedFrames = 8;

    /// <summary>A stack that a file has twice stays twice, as it would in any report. Names join them later.</summary>
    public static IEnumerable<Site> Between(Profile earlier, Profile later)
    {
        bool isOneRun = (earlier.ProcessId, earlier.StartUnixMilliseconds, earlier.Rate)
            == (later.ProcessId, later.StartUnixMilliseconds, later.Rate);
        var nothing = new Site([], default, default, default);
        Site[] bases = isOneRun ? FoldedLike(later, earlier.Sites) : earlier.Sites;
        foreach (bool isFolded in (bool[])[false, true])
        {
            var unmatched = new Dictionary<Frame[], Site>(SequenceComparer<Frame>.Instance);
            foreach (Site before in bases.Where(site => site.IsFolded == isFolded))
            {
                if (!unmatched.TryAdd(before.Frames, before))
                    yield return Difference(before, before, nothing, isOneRun);
            }

            foreach (Site after in later.Sites.Where(site => site.IsFolded == isFolded))
            {
                unmatched.Remove(after.Frames, out Site? before);
                yield return Difference(after, before ?? nothing, after, isOneRun);
            }

            foreach (Site before in unmatched.Values)
                yield return Difference(before, before, nothing, isOneRun);
        }
    }

    /// <summary>
    /// Moves what a stack had allocated to the record that it has since been folded into. Otherwise the one would seem
    /// to have shrunk, and the other to have grown by as much.
    /// </summary>
    private static Site[] FoldedLike(Profile later, Site[] earlier)
    {
        if (!later.Sites.Any(site => site.IsFolded))
            return earlier;
        Dictionary<Frame[], Site> whole = new(SequenceComparer<Frame>.Instance), sums = new(whole.Comparer);
        foreach (Site site in later.Sites)
        {
            if (site.IsFolded)
                sums[site.Frames] = new Site(site.Frames, default, default, default) { IsFolded = true };
            else
                whole[site.Frames] = site;
        }

        List<Site> others = [];
        foreach (Site site in earlier)
        {
            bool isKept =
                !site.IsFolded && whole.GetValueOrDefault(site.Frames)?.Allocated.Bytes >= site.Allocated.Bytes;
            Site? sum = null;
            for (int count = Math.Min(site.Frames.Length, MostFoldedFrames); !isKept && count >= 0; count--)
                sum ??= sums.GetValueOrDefault(site.Frames[..count]);
            if (sum != null)
                sums[sum.Frames] = sum with { Allocated = sum.Allocated.Plus(site.Allocated) };
            if (sum == null || !site.IsFolded)
                others.Add(sum == null ? site : site with { Allocated = default });
        }

        return [.. others, .. sums.Values];
    }

    private static Site Difference(Site stack, Site before, Site after, bool isOneRun)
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

        return new Site(stack.Frames, live, default, allocated)
        {
            Pinned = after.Pinned.Plus(before.Pinned.Negated()),
            IsFolded = stack.IsFolded,
        };
    }
}
