using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Memory;

internal enum Advice
{
    None,
    Huge,
    Small,
}

/// <summary>
/// What the kernel has been told about huge pages in a heap's segments, as edges in address order. The kernel splits a
/// mapping at each edge and does not always join it again, and it allows a process only so many mappings. So an edge is
/// counted for as long as its memory is mapped, and all heaps together may have <see cref="MostEdges"/>.
/// </summary>
internal unsafe struct AdviceMap
{
    public const int MostEdges = 3000;

    private static int s_edgeCount;

    // There is no advice before the first edge, or after the last.
    private SideList<Edge> _edges;

    public readonly Advice At(byte* address) =>
        CountUpTo(address) is > 0 and var count ? _edges.Items[count - 1].Advice : Advice.None;

    /// <summary>
    /// Advises memory that was just added and is untouched. The kernel joins that to a mapping with the same advice, so
    /// the edge between them only moves.
    /// </summary>
    public void Extend(byte* start, byte* end, Advice advice, ref SideMemory memory)
    {
        Edge* edge = _edges.Items + CountUpTo(start) - 1;
        if (At(start - 1) == advice && edge->Address == start && edge->Advice == Advice.None && EndOf(edge) > end)
        {
            edge->Address = end;
            Tell(start, end, advice);
        }
        else
        {
            Change(start, end, Advice.None, advice, ref memory);
        }
    }

    /// <summary>
    /// Gives new advice to the parts of a range that have the old. With no edge to spare, huge pages are withdrawn as
    /// far as the next edges, and any other change is left out.
    /// </summary>
    public void Change(byte* start, byte* end, Advice old, Advice advice, ref SideMemory memory)
    {
        for (byte* next; start < end; start = next)
        {
            next = Bytes.Min(EndOf(_edges.Items + CountUpTo(start) - 1), end);
            if (At(start) != old || !((TryCut(start, ref memory) & TryCut(next, ref memory)) || old == Advice.Huge))
                continue;

            Edge* edge = _edges.Items + CountUpTo(start) - 1;
            edge->Advice = advice;
            Tell(edge->Address, EndOf(edge), advice);
        }
    }

    /// <summary>For the end of a segment, which has been unmapped.</summary>
    public void Forget(byte* start, byte* end)
    {
        // The piece that reached into the range now ends at its start, and so keeps one of the edges.
        bool needsEdge = At(start - 1) != Advice.None;
        for (Edge* edge = _edges.Items + CountUpTo(start - 1); edge < _edges.End && edge->Address <= end;)
        {
            if (edge->Address == end && edge->Advice != Advice.None)
                return;
            if (needsEdge)
            {
                *edge++ = new Edge { Address = start };
                needsEdge = false;
                continue;
            }
            _edges.Remove(edge);
            Interlocked.Decrement(ref s_edgeCount);
        }
    }

    public readonly void Dispose() => Interlocked.Add(ref s_edgeCount, -(int)_edges.Count);

    private static void Tell(byte* start, byte* end, Advice advice)
    {
        if (advice == Advice.Huge)
            Pages.PreferHuge(start, Bytes.Between(start, end));
        else
            Pages.AvoidHuge(start, Bytes.Between(start, end));
    }

    private readonly byte* EndOf(Edge* edge) => edge + 1 < _edges.End ? edge[1].Address : (byte*)nuint.MaxValue;

    /// <summary>Makes sure of an edge at an address, with no change of advice.</summary>
    private bool TryCut(byte* address, ref SideMemory memory)
    {
        nuint count = CountUpTo(address);
        if (count != 0 && _edges.Items[count - 1].Address == address)
            return true;
        if (Interlocked.Increment(ref s_edgeCount) > MostEdges || !_edges.MakeRoom(ref memory))
        {
            Interlocked.Decrement(ref s_edgeCount);
            return false;
        }

        Advice advice = At(address);
        *_edges.Insert(count) = new Edge { Address = address, Advice = advice };
        return true;
    }

    /// <summary>How many edges lie at an address or before it.</summary>
    private readonly nuint CountUpTo(byte* address)
    {
        nuint low = 0;
        for (nuint high = _edges.Count; low < high;)
        {
            nuint middle = (low + high) / 2;
            if (_edges.Items[middle].Address <= address)
                low = middle + 1;
            else
                high = middle;
        }
        return low;
    }

    private struct Edge
    {
        public byte* Address;

        /// <summary>From here to the next edge.</summary>
        public Advice Advice;
    }
}
