namespace MallocShim.Core.Base.Os;

/// <summary>A range of whole pages. Any range whose end is not above its start is empty.</summary>
internal readonly unsafe struct PageRange(byte* start, byte* end)
{
    public byte* Start { get; } = start;

    public byte* End { get; } = end;

    public bool IsEmpty => End <= Start;

    public nuint Size => IsEmpty ? 0 : Bytes.Between(Start, End);

    /// <summary>The pages that lie wholly between two addresses.</summary>
    [MethodImpl(AggressiveInlining)]
    public static PageRange Inside(byte* start, byte* end) =>
        new(Bytes.RoundUp(start, Pages.Size), Bytes.RoundDown(end, Pages.Size));

    /// <summary>The pages that hold any byte between two addresses.</summary>
    [MethodImpl(AggressiveInlining)]
    public static PageRange Around(byte* start, byte* end) =>
        new(Bytes.RoundDown(start, Pages.Size), Bytes.RoundUp(end, Pages.Size));

    public PageRange Within(PageRange other) => new(Bytes.Max(Start, other.Start), Bytes.Min(End, other.End));
}
