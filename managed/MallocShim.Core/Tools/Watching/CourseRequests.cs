using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Placement;

namespace MallocShim.Core.Tools.Watching;

/// <summary>What served a request to a course's function: a <see cref="Policy"/> by its number, or the arena.</summary>
internal enum Server
{
    Arena = Policy.GoodFit + 1,
}

/// <summary>Counts the requests to the courses' functions, by what served them.</summary>
internal struct CourseRequests
{
    private Counts _counts;

    /// <summary>The name of the policy, or the arena, that served the most requests.</summary>
    public Text Busiest
    {
        get
        {
            Text names = Names, busiest = "none"u8;
            nuint most = 0;
            foreach (nuint count in _counts)
            {
                Text name = names.Cut('|', out names);
                if (count > most)
                    (most, busiest) = (count, name);
            }
            return busiest;
        }
    }

    private static Text Names => "best-fit|first-fit|worst-fit|lifo-fit|good-fit|arena"u8;

    public void Note(Server server) => Unsafe.Add(ref _counts[0], (int)server)++;

    /// <summary>Writes a row of the text report, unless there were no requests.</summary>
    public void PutText(ref Writer writer)
    {
        Text names = Names, lead = "\n  course requests  "u8;
        foreach (nuint count in _counts)
        {
            Text name = names.Cut('|', out names);
            if (count == 0)
                continue;
            writer.Put(lead).PutNumber(count).Put(' ').Put(name);
            lead = ", "u8;
        }
    }

    public void PutJson(ref Writer writer)
    {
        Text names = Names, lead = "{\""u8;
        foreach (nuint count in _counts)
        {
            writer.Put(lead).Put(names.Cut('|', out names)).Put("\": "u8).PutNumber(count);
            lead = ", \""u8;
        }
        writer.Put('}');
    }

    [InlineArray((int)Server.Arena + 1)]
    private struct Counts
    {
        private nuint _first;
    }
}
