using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Heaps.Inspection;

/// <summary>The layout of <c>mallocshim_block</c>. Add fields only at the end.</summary>
internal unsafe struct BlockInfo
{
    public nuint StructSize;
    public void* Address;
    public nuint Size;
    public int IsFree;

    public void Set(void* address, nuint size, bool isFree)
    {
        StructSize = (nuint)sizeof(BlockInfo);
        Address = address;
        Size = size;
        IsFree = isFree ? 1 : 0;
    }
}

/// <summary>
/// A copy of a heap's layout. A walk goes over the copy, so that its callback runs with no lock held, and may allocate.
/// </summary>
internal unsafe struct Snapshot : IPayloadVisitor
{
    private SideMemory _memory;
    private SideList<BlockInfo> _blocks;

    public readonly BlockInfo* First => _blocks.Items;

    public readonly BlockInfo* End => _blocks.End;

    public void Dispose() => _memory.Dispose();

    /// <returns>False if there is no memory for the list.</returns>
    public bool Visit(void* payload, nuint size, bool isFree)
    {
        if (!_blocks.MakeRoom(ref _memory))
            return false;

        _blocks.Append()->Set(payload, size, isFree);
        return true;
    }
}
