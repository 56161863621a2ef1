namespace MallocShim.Core.Os;

/// <summary>A range of whole pages. Any range whose end is not above its start is empty.</summary>
internal readonly unsafe struct PageRange(byte* start, byte* end)
{
    public byte* Start { get; } = start;

    public byte* End { get; } = end;

    public bool IsEmpty => End <= Start;

    public nuint Size => IsEmpty ? 0 : Bytes.Between(Start, End);

    /// <summary>The pages that lie wholly between two addresses.</summary>
    public static PageRange Inside(byte* start, byte* end) =>
        new(Bytes.RoundUp(start, Pages.Size), Bytes.RoundDown(end, Pages.Size));

    /// <summary>The pages that hold any byte between two addresses.</summary>
    public static PageRange Around(byte* start, byte* end) =>
        new(Bytes.RoundDown(start, Pages.Size), Bytes.RoundUp(end, Pages.Size));

    public PageRange Within(PageRange other) => new(Bytes.Max(Start, other.Start), Bytes.Min(End, other.End));

    /// <summary>The smallest range that covers both.</summary>
    [MethodImpl(AggressiveInlining)]
    public PageRange Join(PageRange other) =>
        IsEmpty ? other : other.IsEmpty ? this : new(Bytes.Min(Start, other.Start), Bytes.Max(End, other.End));

    /// <summary>This range minus another. If that leaves two parts, the longer one.</summary>
    public PageRange Without(PageRange other)
    {
        PageRange before = new(Start, Bytes.Min(End, other.Start));
        PageRange after = new(Bytes.Max(Start, other.End), End);
        return other.IsEmpty ? this : before.Size > after.Size ? before : after;
    }
}
