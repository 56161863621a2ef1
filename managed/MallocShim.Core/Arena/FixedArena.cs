namespace MallocShim.Core.Arena;

/// <summary>
/// First fit over one array, whose only metadata is a <see cref="Tag"/> before each block. No two free blocks touch,
/// and a free last block is always <see cref="Tag.Rest"/>. Both operations walk from the start, so a free is judged by
/// real headers alone, whatever the payloads hold. The fields are part of <c>mymalloc_arena</c>.
/// </summary>
/// <remarks>
/// A walk is a chain of loads, each waiting for the last. So it guesses that the next header equals this one, and
/// steps by the same stride while that holds: the processor then runs ahead through blocks of one size.
/// </remarks>
internal readonly unsafe struct FixedArena(byte* first, byte* last, nuint mask)
{
    // Within so many bytes of its end, a walk loses more by wrong guesses than it saves by right ones.
    private const int ShortWalk = 64;

    /// <summary>The first header, placed so that its payload is aligned.</summary>
    public byte* First { get; } = first;

    /// <summary>The last address at which a header fits.</summary>
    public byte* Last { get; } = last;

    /// <summary>The bits of a 15-bit number that are a multiple of the alignment.</summary>
    public nuint Mask { get; } = mask;

    public byte* Start => (byte*)((nuint)First & ~(Tag.MaxLength - Mask - 1));

    public void Reset() => Tag.Rest.WriteTo(First);

    /// <summary>The bytes of a block's payload: those asked for, or all that a free one could give.</summary>
    public nuint PayloadSize(byte* block) => Math.Min(Tag.At(block).Length - Tag.Size, (nuint)(Last - block));

    /// <summary>What <see cref="PayloadSize"/> gives if a pointer is a live block's. It reads only the array.</summary>
    public nuint SizeIfLive(void* pointer) =>
        pointer >= First + Tag.Size && pointer <= Last + Tag.Size ? PayloadSize((byte*)pointer - Tag.Size) : 0;

    /// <summary>The next block, which is past <see cref="Last"/> if there is none.</summary>
    [MethodImpl(AggressiveInlining)]
    public byte* After(byte* block) => Tag.At(block).Skip(block, Mask);

    /// <summary>
    /// A shortcut for <see cref="Allocate"/> that needs few registers: a first block, with room after it.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public bool TryAllocateOnly(nuint request)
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

    /// <summary>The matching shortcut for <see cref="TryFree"/>: the first block.</summary>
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

        // A remainder too small for a tag gets one where the live tag overwrites it. A branch would be mispredicted.
        nuint stride = wanted.Stride(Mask);
        nuint spare = tag.Length - stride;
        if (block + stride <= Last)
            Tag.Free(tag.IsRest ? Tag.MaxLength : spare).WriteTo(block + (stride & (nuint)((1 - (nint)spare) >> 63)));

        // One byte cannot hold a header, so it joins the block.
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
    /// Makes one free block of everything from the start to the next block, and of that too if it is free.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    private void FreeUpTo(byte* start, byte* next) =>
        (next <= Last ? Tag.At(next) : Tag.Rest).AfterFree((nuint)(next - start)).WriteTo(start);
}
