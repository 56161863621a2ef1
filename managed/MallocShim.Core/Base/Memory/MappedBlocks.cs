using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Base.Memory;

/// <summary>
/// Very large blocks, each a mapping of its own, so that <c>mremap</c> can resize it without a copy. They have no
/// header: a table holds their lengths. The address space's lock guards it, and is not held to map or unmap.
/// </summary>
internal unsafe struct MappedBlocks
{
    /// <summary>The most in the whole process: a 16th of the mappings that Linux allows one.</summary>
    public const int MostInProcess = 4096;

    // A smaller block costs more in system calls than it can strand. Above the highest, the page faults of a new
    // mapping matter less than giving the memory back at once; it is glibc's figure.
    private const nuint FirstThreshold = Bytes.MiB, HighestThreshold = 32 * Bytes.MiB;

    // A block that realloc grows beyond this is mapped whatever the threshold. Up to here a copy takes under a
    // millisecond.
    private const nuint LargestCopied = 4 * Bytes.MiB;

    private static int s_countInProcess;

    public AddressSpace* Space;

    /// <summary>From each block's address to its length.</summary>
    public AddressMap Lengths;
    public Footprint Total;

    /// <summary>The smallest request to map, if the program has set that.</summary>
    public nuint? FixedThreshold;

    /// <summary>How many blocks may have mappings at one time, if the program has set that.</summary>
    public nuint? MostBlocks;

    // The threshold when none is set. It rises past each size that is freed.
    private nuint _threshold;

    // From each block that has been given room to grow, to the length that was last asked for.
    private AddressMap _growing;

    public nuint PeakCount { get; private set; }

    /// <summary>
    /// Whether a request that no free memory fits should be mapped, rather than grow the heap. A hint.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public readonly bool Wants(nuint request) =>
        request >= (FixedThreshold ?? Math.Max(_threshold, FirstThreshold))
        && Lengths.Count < (MostBlocks ?? nuint.MaxValue) && s_countInProcess < MostInProcess;

    /// <summary>Whether a block that grows to this size should be mapped, so that it is never copied again.</summary>
    public readonly bool WantsGrown(nuint request) =>
        request > LargestCopied && Wants(FixedThreshold.HasValue ? request : nuint.MaxValue);

    /// <summary>Maps a block, or gives null.</summary>
    public byte* Allocate(nuint request, nuint alignment)
    {
        nuint length = Pages.RoundUp(Math.Max(request, 1));
        byte* start = Space->Footprint.HasRoomFor(length) ? Pages.MapAligned(length, alignment) : null;
        if (start == null)
            return null;

        using (Space->Lock.Enter())
        {
            if (Space->Footprint.HasRoomFor(length) && Lengths.MakeRoom(ref Space->SideMemory))
            {
                Add(start, length);
                Space->Record.HugePages.EnterMapping(new(start, start + length), new(start, start + length));
                return start;
            }
        }
        Pages.Unmap(start, length);
        return null;
    }

    /// <summary>Records a mapping that was made during a fork as a live block.</summary>
    public void Adopt(byte* start, nuint length)
    {
        using var held = Space->Lock.Enter();
        if (Lengths.MakeRoom(ref Space->SideMemory))
            Add(start, length);
    }

    /// <summary>A block's length; 0 if the pointer is none. The caller, or a fork, holds the lock.</summary>
    public readonly nuint LengthOf(void* pointer) =>
        Lengths.Find(pointer) is var block && block != null ? block->Value : 0;

    /// <returns>The block's length; 0, with nothing changed, if the pointer is none.</returns>
    public nuint TryFree(void* pointer)
    {
        nuint length;
        using (Space->Lock.Enter())
        {
            if ((length = LengthOf(pointer)) == 0)
                return 0;
            Space->Record.HugePages.LeaveMapping(new PageRange((byte*)pointer, (byte*)pointer + length));
            Remove(pointer, length);

            // A size that is freed tends to come again, and a new mapping faults its pages in anew.
            if (length <= HighestThreshold)
                _threshold = Math.Max(_threshold, length + 1);
        }

        Pages.UnmapInPieces((byte*)pointer, length);
        return length;
    }

    /// <summary>Resizes a block without a copy, though it may move. Gives null if it cannot.</summary>
    /// <param name="pointer">The block.</param>
    /// <param name="request">Its new size.</param>
    /// <param name="oldLength">As <see cref="LengthOf"/>, before the call.</param>
    public void* TryResize(void* pointer, nuint request, out nuint oldLength)
    {
        nuint length = Pages.RoundUp(request);
        using (Space->Lock.Enter())
        {
            if ((oldLength = LengthOf(pointer)) == 0)
                return null;
            if (length > oldLength)
                return GrowWithRoom((byte*)pointer, oldLength, length);

            AddressMap.Entry* growing = _growing.Find(pointer);
            bool growsOn = growing != null && length >= growing->Value;
            if (growing != null)
                growing->Value = length;
            if (growsOn || length == oldLength || ResizeRule.Keeps(oldLength, request))
                return pointer;
            Lengths.Find(pointer)->Value = length;
            Count(oldLength, length);
        }

        Pages.UnmapInPieces((byte*)pointer + length, oldLength - length);
        return pointer;
    }

    /// <summary>Frees every block. No other thread may be using them.</summary>
    public void FreeAll()
    {
        // A removal moves later entries into the gap, and none to a place before it.
        for (AddressMap.Entry* entry = Lengths.First; Lengths.Count != 0; entry++)
        {
            while (entry->Address != null)
                TryFree(entry->Address);
        }
    }

    /// <summary>
    /// The kernel may move a mapping each time that it grows. A quarter more room, which takes no memory until it is
    /// written, keeps the cost of appending linear.
    /// </summary>
    private byte* GrowWithRoom(byte* old, nuint oldLength, nuint length)
    {
        nuint roomy = Pages.RoundUp(oldLength + (oldLength / 4));
        byte* grown = roomy > length && _growing.MakeRoom(ref Space->SideMemory) ? Grow(old, oldLength, roomy) : null;
        if (grown == null)
            return Grow(old, oldLength, length);
        _growing.Add(grown, length);
        return grown;
    }

    /// <summary>
    /// The lock stays held: once the block has moved, another thread's new block may get its address.
    /// </summary>
    private byte* Grow(byte* old, nuint oldLength, nuint length)
    {
        if (length - oldLength >= HugePages.Size)
            Space->Record.HugePages.LeaveMapping(new PageRange(old, old + oldLength));
        byte* start = Space->Footprint.HasRoomFor(length - oldLength) ? Pages.Remap(old, oldLength, length) : null;
        if (start == null)
            return null;

        Annotations.Unpoison(old, oldLength);
        Remove(old, oldLength);
        Add(start, length);
        Space->Record.HugePages.EnterMapping(new(start, start + length), new(start + oldLength, start + length));
        return start;
    }

    private void Add(byte* start, nuint length)
    {
        Annotations.Forbid(start, length);
        Annotations.AddRoots(start, length);
        Lengths.Add(start, length);
        Interlocked.Increment(ref s_countInProcess);
        PeakCount = Math.Max(PeakCount, Lengths.Count);
        Count(0, length);
    }

    private void Remove(void* pointer, nuint length)
    {
        Lengths.Remove(Lengths.Find(pointer));
        if (_growing.Find(pointer) is var growing && growing != null)
            _growing.Remove(growing);
        Interlocked.Decrement(ref s_countInProcess);
        Count(length, 0);
    }

    private void Count(nuint oldLength, nuint newLength)
    {
        Space->Footprint.Count(oldLength, newLength);
        Total.Count(oldLength, newLength);
        Space->Record.IsReviewDue = true;
    }
}
