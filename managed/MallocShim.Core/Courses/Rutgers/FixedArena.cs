namespace MallocShim.Core.Courses.Rutgers;

/// <summary>
/// First fit over one array, whose only metadata is a <see cref="Tag"/> before each block. No two free blocks are
/// adjacent, and a free last block is always <see cref="Tag.Rest"/>. Allocating and freeing both walk from the start,
/// so a free trusts only real headers, whatever the payloads hold. The fields mirror three of <c>mymalloc_arena</c>'s.
/// </summary>
/// <remarks>
/// A walk is a chain of dependent loads. To break the chain, it assumes that the next header equals this one, and keeps
/// the same stride while that holds. The processor can then run ahead through blocks of one size.
/// </remarks>
internal readonly unsafe struct FixedArena(byte* first, byte* last, nuint mask)
{
    // This close to its target, a walk loses more by mispredicted strides than it gains by predicted ones.
    private const int ShortWalk = 64;

    /// <summary>The first header, placed so that its payload is aligned.</summary>
    public byte* First { get; } = first;

    /// <summary>The last address at which a header fits.</summary>
    public byte* Last { get; } = last;

    /// <summary>
    /// 32,768 minus the alignment: the mask that rounds a 15-bit number down to a multiple of the alignment.
    /// </summary>
    public nuint Mask { get; } = mask;

    public byte* Start => (byte*)((nuint)First & ~(Tag.MaxLength - Mask - 1));

    public void Reset() => Tag.Rest.WriteTo(First);

    /// <summary>
    /// The payload size of a block: the bytes requested if it is live, or the most that it could serve if it is free.
    /// </summary>
    public nuint PayloadSize(byte* block) => Math.Min(Tag.At(block).Length - Tag.Size, (nuint)(Last - block));

    /// <summary>
    /// A live block's <see cref="PayloadSize"/>, by its payload's address. For any other pointer the result means
    /// nothing, but no read leaves the array.
    /// </summary>
    public nuint SizeAssumingLive(void* pointer) =>
        pointer >= First + Tag.Size && pointer <= Last + Tag.Size ? PayloadSize((byte*)pointer - Tag.Size) : 0;

    /// <summary>The next block, which is past <see cref="Last"/> if there is none.</summary>
    [MethodImpl(AggressiveInlining)]
    public byte* After(byte* block) => Tag.At(block).Skip(block, Mask);

    /// <summary>
    /// A shortcut for <see cref="Allocate"/> that needs few registers. It allocates the first block of an empty arena,
    /// if a header still fits after that block.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public bool TryAllocateFirst(nuint request)
    {
        byte* block = First;
        if (!Tag.At(block).IsRest || request >= Tag.MaxLength - Tag.Size)
            return false;

        var live = Tag.Live(request + Tag.Size);
        byte* rest = live.Skip(block, Mask);
        if (rest > Last)
            return false;
        live.WriteTo(block);
        Tag.Rest.WriteTo(rest);
        return true;
    }

    /// <summary>The matching shortcut for <see cref="TryFree"/>. It frees only the first block.</summary>
    [MethodImpl(AggressiveInlining)]
    public bool TryFreeFirst(void* pointer)
    {
        byte* block = First;
        if (pointer != block + Tag.Size || !Tag.At(block).IsLive)
            return false;
        FreeUpTo(block, After(block));
        return true;
    }

    /// <returns>The payload, or null if no free block fits.</returns>
    [MethodImpl(AggressiveInlining)]
    public void* Allocate(nuint request)
    {
        if (request > (nuint)(Last - First))
            return null;

        // No block that starts later can hold the request.
        byte* latest = Last - request;
        var wanted = Tag.Free(request + Tag.Size);
        byte* block = First;
        Tag tag = Tag.At(block);
        while (!tag.Covers(wanted))
        {
            Tag passed = tag;
            do
            {
                block = passed.Skip(block, Mask);
                if (block > latest)
                    return null;
                tag = Tag.At(block);
            }
            while (tag.Is(passed));
        }

        // Write the remainder's tag. If the remainder is too small for one, the write goes to the block's own header,
        // which is overwritten below. That avoids a branch that would be mispredicted.
        nuint stride = wanted.Stride(Mask);
        nuint spare = tag.Length - stride;
        if (block + stride <= Last)
            Tag.Free(tag.IsRest ? Tag.MaxLength : spare).WriteTo(block + (stride & (nuint)((1 - (nint)spare) >> 63)));

        // A remainder of one byte cannot hold a header, so it joins the block.
        Tag.Live(request + Tag.Size + (spare == 1 ? 1u : 0u)).WriteTo(block);
        return block + Tag.Size;
    }

    /// <returns>False, with nothing changed, if the pointer is not the payload of a live block.</returns>
    [MethodImpl(AggressiveInlining)]
    public bool TryFree(void* pointer)
    {
        byte* target = (byte*)pointer - Tag.Size;
        if (target > Last || target <= First)
            return TryFreeFirst(pointer);

        byte* block = First;
        Tag before;
        do
        {
            before = Tag.At(block);
            do
                block = before.Skip(block, Mask);
            while (block + ShortWalk < target && Tag.At(block).Is(before));
        }
        while (block < target);
        if (block != target || !Tag.At(target).IsLive)
            return false;

        FreeUpTo(target - before.FreeLength, After(target));
        return true;
    }

    /// <summary>
    /// Makes one free block from <c>start</c> up to <c>next</c>, and merges the block at <c>next</c> into it if that is
    /// free.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    private void FreeUpTo(byte* start, byte* next) =>
        (next <= Last ? Tag.At(next) : Tag.Rest).AfterFree((nuint)(next - start)).WriteTo(start);
}
