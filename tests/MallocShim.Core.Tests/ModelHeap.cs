using MallocShim.Core.Courses.Placement;

namespace MallocShim.Core.Tests;

/// <summary>The settings that apply to any policy.</summary>
internal sealed record Settings(int SplitThreshold = 0, bool HandsOutTail = false, int Slack = 16);

/// <summary>The documented rules, written as plainly as possible: a list of blocks that every request scans.</summary>
internal sealed class ModelHeap(Settings settings)
{
    private const long Header = 8;
    private const long MinBlock = 32;

    private readonly List<ModelBlock> _blocks = [];
    private long _frontier;
    private long _clock;

    public long Size { get; private set; }

    public long FreeBytes => Holes.Sum(block => block.Size);

    public long LargestFree => Holes.Select(block => block.Size).DefaultIfEmpty().Max();

    private IEnumerable<ModelBlock> Holes => _blocks.Where(block => block.IsFree);

    public long Allocate(Policy policy, long request)
    {
        long size = Math.Max(MinBlock, RoundUp(request + Header));
        ModelBlock block = Choose(policy, size) ?? Grow(size);
        long spare = block.Size - size;
        if (spare >= MinBlock && spare - Header >= settings.SplitThreshold)
        {
            ModelBlock rest =
                NewHole(block.Offset + (settings.HandsOutTail ? 0 : size), spare) with { FreedAt = block.FreedAt };
            _blocks.Insert(_blocks.IndexOf(block) + (settings.HandsOutTail ? 0 : 1), rest);
            block.Offset += settings.HandsOutTail ? spare : 0;
            block.Size = size;
        }
        block.IsFree = false;
        return block.Offset;
    }

    public void Free(long offset)
    {
        ModelBlock block = _blocks.Single(block => block.Offset == offset);
        List<ModelBlock> merging =
            [
                .. _blocks.Where(other =>
                    other == block || (other.IsFree && (other.End == offset || other.Offset == block.End))),
            ];
        int index = _blocks.IndexOf(merging[0]);
        _blocks.RemoveRange(index, merging.Count);
        ModelBlock merged = NewHole(merging[0].Offset, merging.Sum(part => part.Size));
        _blocks.Insert(index, merging[0] == block ? merged : merged with { FreedAt = merging[0].FreedAt });
    }

    public void SkipForeignBytes(long count) => _frontier += count;

    private static long RoundUp(long value) => (value + 15) / 16 * 16;

    private ModelBlock? Choose(Policy policy, long size)
    {
        IEnumerable<ModelBlock> fitting = Holes.Where(hole => hole.Size >= size);
        return policy switch
        {
            Policy.FirstFit => fitting.MinBy(block => block.Offset),
            Policy.BestFit => fitting.MinBy(block => (block.Size, -block.SizedAt)),
            Policy.WorstFit => fitting.MaxBy(block => (block.Size, block.SizedAt)),
            Policy.LifoFit => fitting.MaxBy(block => block.FreedAt),
            Policy.GoodFit => fitting.Where(block => block.Size - size <= settings.Slack).MaxBy(block => block.FreedAt)
                ?? fitting.MinBy(block => (block.Size, -block.FreedAt)),
            _ => throw new ArgumentOutOfRangeException(nameof(policy)),
        };
    }

    private ModelBlock Grow(long size)
    {
        ModelBlock? last = _blocks.LastOrDefault();
        bool joins = last != null && last.End + Header == _frontier;
        if (joins && last!.IsFree)
            last.Size = size;
        else
            _blocks.Add(NewHole(joins ? last!.End : RoundUp(_frontier + Header) - Header, size));

        long end = _blocks[^1].End + Header;
        Size += end - _frontier;
        _frontier = end;
        return _blocks[^1];
    }

    private ModelBlock NewHole(long offset, long size) =>
        new() { Offset = offset, Size = size, SizedAt = ++_clock, FreedAt = _clock };

    private sealed record ModelBlock
    {
        public long Offset { get; set; }

        public long Size { get; set; }

        public bool IsFree { get; set; } = true;

        public long SizedAt { get; init; }

        public long FreedAt { get; init; }

        public long End => Offset + Size;
    }
}
