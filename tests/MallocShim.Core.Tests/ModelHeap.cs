using MallocShim.Core.Placement;

namespace MallocShim.Core.Tests;

/// <summary>The documented rules, written as plainly as possible: a list of blocks that every request scans.</summary>
internal sealed class ModelHeap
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
        ModelBlock block = Choose(policy, Holes.Where(hole => hole.Size >= size)) ?? Grow(size);
        if (block.Size - size >= MinBlock)
        {
            _blocks.Insert(_blocks.IndexOf(block) + 1, NewHole(block.Offset + size, block.Size - size));
            block.Size = size;
        }
        block.IsFree = false;
        return block.Offset;
    }

    public void Free(long offset)
    {
        ModelBlock block = _blocks.Single(block => block.Offset == offset);
        List<ModelBlock> merging =
            [.. _blocks.Where(other => other == block || (other.IsFree && (other.End == offset || other.Offset == block.End)))];
        int index = _blocks.IndexOf(merging[0]);
        _blocks.RemoveRange(index, merging.Count);
        _blocks.Insert(index, NewHole(merging[0].Offset, merging.Sum(part => part.Size)));
    }

    public void SkipForeignBytes(long count) => _frontier += count;

    private static ModelBlock? Choose(Policy policy, IEnumerable<ModelBlock> fitting) => policy switch
    {
        Policy.FirstFit => fitting.MinBy(block => block.Offset),
        Policy.BestFit => fitting.MinBy(block => (block.Size, -block.ListedAt)),
        _ => throw new ArgumentOutOfRangeException(nameof(policy)),
    };

    private static long RoundUp(long value) => (value + 15) / 16 * 16;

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

    private ModelBlock NewHole(long offset, long size) => new() { Offset = offset, Size = size, ListedAt = ++_clock };

    private sealed class ModelBlock
    {
        public long Offset { get; init; }

        public long Size { get; set; }

        public bool IsFree { get; set; } = true;

        public long ListedAt { get; init; }

        public long End => Offset + Size;
    }
}
