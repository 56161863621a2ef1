using MallocShim.Core.Heap;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Memory;

/// <summary>Very large blocks, each a mapping of its own. They have no header: a table holds their lengths.</summary>
internal unsafe struct MappedBlocks
{
    private const nuint FirstThreshold = Bytes.MiB;
    private const nuint Giant = 32 * Bytes.MiB;
    private const nuint HighestThreshold = 512 * Bytes.MiB;

    public AddressMap Lengths;

    private nuint _threshold;
    private bool _isThresholdFixed;
    private int _giantsFreed;
    private nuint? _mostBlocks;

    public nuint PeakCount { get; private set; }

    /// <summary>Whether a request that no free block fits should be mapped, rather than grow the heap.</summary>
    public readonly bool Wants(nuint request) =>
        request >= (_isThresholdFixed || _threshold != 0 ? _threshold : FirstThreshold)
        && Lengths.Count < (_mostBlocks ?? nuint.MaxValue);

    /// <summary>Lets only so many blocks have mappings at one time.</summary>
    public void Limit(nuint blocks) => _mostBlocks = blocks;

    public void FixThreshold(nuint threshold)
    {
        _threshold = threshold;
        _isThresholdFixed = true;
    }

    /// <summary>Maps a zeroed block, or gives null.</summary>
    public void* Allocate(nuint request, nuint alignment, ref AddressSpace space)
    {
        nuint length = Pages.RoundUp(Math.Max(request, 1));
        if (!space.HasRoomFor(length) || !Lengths.MakeRoom(ref space.SideMemory))
            return null;

        byte* start = Pages.MapAligned(length, alignment);
        if (start == null)
            return null;

        space.HugePages.AdviseMapping(start, length);
        Lengths.Add(start, length);
        PeakCount = Math.Max(PeakCount, Lengths.Count);
        space.CountMapping(0, length);
        return start;
    }

    public void Free(AddressMap.Entry* block, ref AddressSpace space)
    {
        RaiseThresholdPast(block->Size);
        Pages.Unmap(block->Address, block->Size);
        space.CountMapping(block->Size, 0);
        Lengths.Remove(block);
    }

    /// <summary>Resizes a block without copying it, though it may move. Gives null if it cannot.</summary>
    public void* Resize(AddressMap.Entry* block, nuint request, ref AddressSpace space)
    {
        nuint length = Pages.RoundUp(request);
        if (length <= block->Size)
        {
            bool worthShrinking = length < block->Size - (block->Size / 4);
            return worthShrinking && Remap(block, length, ref space) is var moved && moved != null
                ? moved
                : block->Address;
        }

        // Room to spare costs only addresses, and keeps growth in small steps from making a system call for each page.
        void* roomy = Remap(block, Math.Max(length, Pages.RoundUp(block->Size + (block->Size / 4))), ref space);
        return roomy != null ? roomy : Remap(block, length, ref space);
    }

    public readonly void Dispose()
    {
        for (AddressMap.Entry* block = Lengths.First; block < Lengths.End; block++)
        {
            if (block->Address != null)
                Pages.Unmap(block->Address, block->Size);
        }
    }

    private void* Remap(AddressMap.Entry* block, nuint length, ref AddressSpace space)
    {
        if (length > block->Size && !space.HasRoomFor(length - block->Size))
            return null;
        byte* start = Pages.Remap(block->Address, block->Size, length);
        if (start == null)
            return null;

        if (block->Size < 2 * HugePages.Size)
            space.HugePages.AdviseMapping(start, length);
        space.CountMapping(block->Size, length);
        Lengths.Remove(block);
        Lengths.Add(start, length);
        return start;
    }

    /// <summary>
    /// A size that is freed tends to come again, and each new mapping faults all its pages in anew: let the heap serve
    /// it from now on. A giant block is more often a one-off, so it takes a few.
    /// </summary>
    private void RaiseThresholdPast(nuint length)
    {
        if (!_isThresholdFixed && Wants(length) && (length <= Giant || ++_giantsFreed > 2))
            _threshold = Math.Min(length + 1, HighestThreshold);
    }
}
