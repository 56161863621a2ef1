using System.Text.RegularExpressions;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Profiles;

/// <summary>One of a profile's stacks, with the names of its frames from the innermost that is not skipped.</summary>
internal sealed record NamedSite(Site Site, ArraySegment<Place> Places);

/// <summary>Finds the functions that only allocate for their callers, as <c>xmalloc</c> does.</summary>
internal static partial class Wrappers
{
    // A wrong guess moves a call site outwards by no more frames than this. No figure changes.
    private const int MostFrames = 6;

    private const int FewestCallers = 4, MostLines = 2;

    /// <summary>Takes the wrappers off the stacks. A stack keeps at least one frame.</summary>
    /// <returns>Their names.</returns>
    public static string[] Skip(NamedSite[] stacks)
    {
        // A function with a single caller is judged with that caller, as the inner half of it.
        var skipped = new int[stacks.Length];
        var names = new SortedSet<string>(StringComparer.Ordinal);
        int[] open = [.. Enumerable.Range(0, stacks.Length)];
        for (int depth = 0; depth < MostFrames; depth++)
        {
            List<int> next = [];
            foreach (IGrouping<string, int> same in open.Where(index => HasCaller(stacks[index], depth))
                .GroupBy(index => stacks[index].Places[depth].Function))
            {
                ILookup<string, NamedSite> callers =
                    same.Select(index => stacks[index]).ToLookup(stack => stack.Places[depth + 1].Function);
                bool hasFewLines = same.DistinctBy(index => stacks[index].Places[depth]).Count() <= MostLines;
                bool isWrapper = names.Contains(same.Key) || (NameOfAllocator().IsMatch(same.Key)
                    ? callers.Count >= 2 || skipped[same.First()] > 0
                    : hasFewLines && CallersChooseTheSize(same.Key, callers));
                if (isWrapper || (callers.Count == 1 && hasFewLines))
                    next.AddRange(same);
                foreach (int index in same.Where(_ => isWrapper))
                {
                    skipped[index] = depth + 1;
                    names.UnionWith(stacks[index].Places[..(depth + 1)].Select(place => place.Function));
                }
            }
            open = [.. next];
        }

        for (int index = 0; index < stacks.Length; index++)
            stacks[index] = stacks[index] with { Places = stacks[index].Places[skipped[index]..] };
        return [.. names];
    }

    private static bool HasCaller(NamedSite stack, int depth) =>
        depth + 1 < stack.Places.Count && stack.Places[depth + 1] != Names.FoldedCallers;

    private static bool CallersChooseTheSize(string name, ILookup<string, NamedSite> callers)
    {
        double[] sizes =
        [
            .. callers.Where(caller => caller.Key != name)
                .Select(caller => Amount.Sum(caller.Select(stack => stack.Site.Allocated)).MeanSize)
                .Where(size => size > 0),
        ];
        return sizes.Length >= FewestCallers && sizes.Max() >= 2 * sizes.Min();
    }

    [GeneratedRegex(@"^[^(<]*((m|c|re)alloc|(str|mem)n?dup|alloc($|\())", RegexOptions.IgnoreCase)]
    private static partial Regex NameOfAllocator();
}
