using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Memory;

/// <summary>
/// Decides where a heap gets 2 MiB pages. Page faults and TLB misses are much of the time on a large heap, but a huge
/// page is resident as a whole, so each is asked for on fresh evidence that its memory will be dense.
/// </summary>
/// <remarks>
/// Blocks of up to a page are dense by nature. The request that makes a heap grow is a fair sample of its bytes, so a
/// small one is evidence enough. For a larger one, the memory that was handed out last must look written.
/// </remarks>
internal unsafe struct HugePages
{
    public const nuint Size = 2 * Bytes.MiB;

    // The last huge page is half unused on average, which a smaller heap would feel.
    private const nuint LargeHeap = 2 * Size;

    public AdviceMap Advised;

    /// <summary>Whether any have been asked for.</summary>
    public bool AreInUse { get; private set; }

    public bool AreAllowed { get; private set; }

    /// <summary>Lets the heap use huge pages, on kernels where they are 2 MiB.</summary>
    public void Allow() => AreAllowed = Pages.Size == 4 * Bytes.KiB && !HugePageMode.IsNever;

    /// <summary>Whether memory for a request should be huge.</summary>
    /// <param name="heapSize">The heap's size so far.</param>
    /// <param name="blockSize">The size of the blocks that the program will get from it.</param>
    /// <param name="usedStart">The start of the used memory just before it.</param>
    /// <param name="usedEnd">The end of that.</param>
    public readonly bool Suit(nuint heapSize, nuint blockSize, byte* usedStart, byte* usedEnd)
    {
        nuint evidence = Math.Max(blockSize, Size);
        return AreAllowed && heapSize >= LargeHeap
            && (blockSize <= Pages.Size
                || (Bytes.Between(usedStart, usedEnd) >= evidence
                    && Density.LooksWritten(usedEnd - evidence, evidence)));
    }

    /// <summary>
    /// Advises the memory that a segment has just grown by. After a withdrawn range it stays small, unless it should be
    /// huge: a heap that shrinks and grows by turns would otherwise leave a mapping behind each time.
    /// </summary>
    public void AdviseGrowth(byte* start, byte* end, bool isHuge, ref SideMemory memory)
    {
        start = Bytes.RoundUp(start, Pages.Size);
        Advice before = Advised.At(start - 1);
        if (isHuge && before == Advice.None)
            start = Bytes.RoundUp(start, Size);
        end = isHuge ? Bytes.RoundDown(end, Size) : Bytes.RoundUp(end, Pages.Size);
        if (start < end && (isHuge || before == Advice.Small))
            Advised.Extend(start, end, isHuge ? Advice.Huge : Advice.Small, ref memory);
        AreInUse |= isHuge;
    }

    /// <summary>Asks for the huge pages that lie wholly in a range.</summary>
    public void Advise(byte* start, byte* end, ref SideMemory memory)
    {
        start = Bytes.RoundUp(start, Size);
        end = Bytes.RoundDown(end, Size);
        AreInUse |= start < end;
        Advised.Change(start, end, Advice.None, Advice.Huge, ref memory);
        Advised.Change(start, end, Advice.Small, Advice.Huge, ref memory);
    }

    /// <summary>Makes a huge page of a range that has filled up in small ones.</summary>
    public void Regain(byte* start, ref SideMemory memory)
    {
        if (!AreInUse || !HugePageMode.IsAllowed || Advised.At(start) == Advice.Huge)
            return;
        Advise(start, start + Size, ref memory);
        Pages.JoinIntoHuge(start, Size);
    }

    /// <summary>
    /// Keeps the kernel from filling a range again that is about to be given back. Advice goes by whole huge pages, as
    /// far as they lie in the segment, so that it needs few edges.
    /// </summary>
    public void Withdraw(byte* start, byte* end, byte* segmentStart, byte* segmentEnd, ref SideMemory memory)
    {
        start = Bytes.Max(Bytes.RoundDown(start, Size), Bytes.RoundUp(segmentStart, Size));
        end = Bytes.Min(Bytes.RoundUp(end, Size), Bytes.RoundUp(segmentEnd, Pages.Size));
        Advised.Change(start, end, Advice.Huge, Advice.Small, ref memory);
        if (HugePageMode.MayBeAlways)
            Advised.Change(start, Bytes.RoundDown(end, Size), Advice.None, Advice.Small, ref memory);
    }

    /// <summary>
    /// A heap that grows exactly touches each huge page's range before it owns all of it, so the kernel gives it
    /// small pages. This joins them when a request has completed the range. The kernel would do so even where the
    /// system allows no huge pages. It must copy them, so this waits for a heap four times as large.
    /// </summary>
    public readonly void JoinBehind(byte* segmentStart, byte* oldEnd, byte* end, nuint request)
    {
        byte* boundary = Bytes.RoundDown(end, Size);
        if (boundary > oldEnd && HugePageMode.IsAllowed
            && Suit(Bytes.Between(segmentStart, end) / 4, Math.Min(request, Size), segmentStart, boundary))
        {
            Pages.JoinIntoHuge(boundary - Size, Size);
        }
    }
}
