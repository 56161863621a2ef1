using MallocShim.Core.Blocks;

namespace MallocShim.Core.Placement;

/// <summary>
/// A list threaded through free blocks, newest first. Each block points back at the link that points to it, so it
/// can leave without knowing its list. A list must therefore never move. Zero is empty.
/// </summary>
internal unsafe struct BlockList
{
    private Block _first;

    public readonly Block First => _first;

    public static Block After(Block block) => block.Links<Node>()->Next;

    /// <summary>The link that points to a listed block.</summary>
    public static Block* PlaceOf(Block block) => block.Links<Node>()->Referrer;

    [MethodImpl(AggressiveInlining)]
    public void Push(Block block) => Insert((Block*)Unsafe.AsPointer(ref _first), block);

    [MethodImpl(AggressiveInlining)]
    public static void Insert(Block* place, Block block)
    {
        Node* node = block.Links<Node>();
        Block next = *place;
        node->Next = next;
        node->Referrer = place;
        if (next.Exists)
            next.Links<Node>()->Referrer = &node->Next;
        *place = block;
    }

    [MethodImpl(AggressiveInlining)]
    public static void Remove(Block block)
    {
        Node* node = block.Links<Node>();
        Block next = node->Next;
        Block* referrer = node->Referrer;
        *referrer = next;
        if (next.Exists)
            next.Links<Node>()->Referrer = referrer;
    }

    /// <returns>Whether any block is left.</returns>
    [MethodImpl(AggressiveInlining)]
    public bool DropFirst()
    {
        Block next = _first = After(_first);
        if (!next.Exists)
            return false;
        next.Links<Node>()->Referrer = (Block*)Unsafe.AsPointer(ref _first);
        return true;
    }

    /// <inheritdoc cref="IPlacement.Visit"/>
    public bool Visit<TVisitor>(ref TVisitor visitor)
        where TVisitor : struct, IBlockVisitor
    {
        for (var link = (Block*)Unsafe.AsPointer(ref _first); link->Exists; link = &link->Links<Node>()->Next)
        {
            if (!visitor.Visit(*link) || link->Links<Node>()->Referrer != link)
                return false;
        }
        return true;
    }

    private struct Node
    {
        public Block Next;
        public Block* Referrer;
    }
}
