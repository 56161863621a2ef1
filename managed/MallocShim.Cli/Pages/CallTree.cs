namespace MallocShim.Cli.Pages;

/// <summary>
/// The largest calls of a flame graph, each after its caller. The caller -1 is the root. A call's bytes are the sum of
/// every stack that goes through it, even of those that shrank or whose own calls are left out.
/// </summary>
internal sealed record CallTree(long Total, List<int> Callers, List<int> Functions, List<long> Bytes, bool IsWhole)
{
    public const int MostCalls = 20_000;

    /// <summary>The tree grows from the root, largest call first, so what is left out is never built.</summary>
    public static CallTree Of(NamedFunction[][] stacks, long[] bytes, Func<NamedFunction, int> numberOf)
    {
        // The sums are doubles, since those of a damaged profile may overflow.
        long Net(IEnumerable<int> sites) => (long)sites.Sum(site => (double)bytes[site]);

        PriorityQueue<(int Caller, int Depth, IGrouping<NamedFunction, int> Sites), double> waiting = new();
        void AddCallees(int caller, int depth, IEnumerable<int> sites)
        {
            foreach (IGrouping<NamedFunction, int> callee in
                sites.Where(site => depth < stacks[site].Length).GroupBy(site => stacks[site][depth]))
            {
                waiting.Enqueue((caller, depth, callee), -callee.Sum(site => Math.Abs((double)bytes[site])));
            }
        }

        int[] counted = [.. Enumerable.Range(0, stacks.Length).Where(site => bytes[site] != 0)];
        var tree = new CallTree(Net(counted), [], [], [], IsWhole: true);
        AddCallees(-1, 0, counted);
        while (tree.Callers.Count < MostCalls && waiting.Count > 0)
        {
            (int caller, int depth, IGrouping<NamedFunction, int> sites) = waiting.Dequeue();
            AddCallees(tree.Callers.Count, depth + 1, sites);
            tree.Callers.Add(caller);
            tree.Functions.Add(numberOf(sites.Key));
            tree.Bytes.Add(Net(sites));
        }

        return tree with { IsWhole = waiting.Count == 0 };
    }
}
