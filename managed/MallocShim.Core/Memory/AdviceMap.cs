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
/// The advice about huge pages that the kernel has been given for one segment. It is a sorted list of <i>edges</i>, the
/// addresses at which the advice changes. The kernel splits a mapping at each edge, does not always join it again, and
/// allows a process only so many mappings. So an edge counts for as long as its memory is mapped, and all segments
/// together may have <see cref="MostEdges"/>.
/// </summary>
internal unsafe struct AdviceMap
{
    public const int MostEdges = 3000;

    private static int s_edgeCount;

    // There is no advice before the first edge. The last edge's advice reaches to the segment's end.
    private SideList<Edge> _edges;
    private byte* _end;

    public readonly Advice At(byte* address) =>
        _edges.CountUpTo(address) is > 0 and var count ? _edges.Items[count - 1].Advice : Advice.None;

    /// <summary>
    /// Follows a change of the segment's end. New memory gets the advice of the memory before it, before anything
    /// touches it, so that the kernel joins the two mappings.
    /// </summary>
    public void MoveEnd(byte* end)
    {
        end = Bytes.RoundUp(end, Pages.Size);
        if (end > _end && At(_end) != Advice.None)
            Apply(_end, end, At(_end));
        for (_end = end; _edges.Count != 0 && _edges.End[-1].Address >= end; _edges.Remove(_edges.End - 1))
            Interlocked.Decrement(ref s_edgeCount);
    }

    /// <summary>
    /// Advises a range, where that changes anything. If no more edges may be added, huge pages are withdrawn from the
    /// wider range between existing edges, and other advice is dropped.
    /// </summary>
    public void Set(byte* start, byte* end, Advice advice, ref SideMemory memory)
    {
        for (byte* next; start < Bytes.Min(end, _end); start = next)
        {
            next = Bytes.Min(EdgeAfter(start), end);
            Advice old = At(start);
            if (old == advice || (old == Advice.None && advice == Advice.Small && !HugePageMode.MayBeAlways)
                || !((TryCut(start, ref memory) & TryCut(next, ref memory)) || old == Advice.Huge))
            {
                continue;
            }

            Edge* edge = _edges.Items + _edges.CountUpTo(start) - 1;
            Apply(edge->Address, EdgeAfter(start), edge->Advice = advice);
        }
    }

    private static void Apply(byte* start, byte* end, Advice advice)
    {
        if (advice == Advice.Huge)
            Pages.PreferHuge(start, Bytes.Between(start, end));
        else
            Pages.AvoidHuge(start, Bytes.Between(start, end));
    }

    private readonly byte* EdgeAfter(byte* address) =>
        _edges.CountUpTo(address) is var count && count < _edges.Count ? _edges.Items[count].Address : _end;

    /// <summary>Makes sure of an edge at an address, with no change of advice. The end needs none.</summary>
    private bool TryCut(byte* address, ref SideMemory memory)
    {
        if (EdgeAfter(address - 1) == address)
            return true;

        // Threads that race may each add one edge too many.
        if (s_edgeCount >= MostEdges || !_edges.MakeRoom(ref memory))
            return false;
        Interlocked.Increment(ref s_edgeCount);
        Edge edge = new() { Address = address, Advice = At(address) };
        *_edges.Insert(_edges.CountUpTo(address)) = edge;
        return true;
    }

    private struct Edge
    {
        public byte* Address;

        /// <summary>From here to the next edge.</summary>
        public Advice Advice;
    }
}
