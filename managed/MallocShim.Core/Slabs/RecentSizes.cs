using System.Diagnostics.CodeAnalysis;
using MallocShim.Core.Blocks;
using MallocShim.Core.Os;

namespace MallocShim.Core.Slabs;

/// <summary>
/// The sizes of some live blocks outside the slabs, so that a <c>realloc</c> that fits needs no lock. Each is one word:
/// the address above the size in units. Only a block's holder notes or forgets it, and a race merely loses a note.
/// </summary>
internal unsafe struct RecentSizes
{
    private const int IndexBits = 8;
    private const int SizeBits = 20;
    private const nuint Unit = 4 * Bytes.KiB;

    private Words _words;

    /// <summary>The size, rounded down; 0 if it is not known.</summary>
    public nuint AtLeast(void* block)
    {
        ulong units = Volatile.Read(ref WordFor(block)) ^ KeyOf(block);
        return units >> SizeBits == 0 && CanHold(block) ? (nuint)units * Unit : 0;
    }

    public void Note(void* block, nuint size)
    {
        if (CanHold(block) && size / Unit >> SizeBits == 0)
            Volatile.Write(ref WordFor(block), KeyOf(block) | (size / Unit));
    }

    /// <summary>Call it before a block is freed or resized.</summary>
    public void Forget(void* block)
    {
        if (AtLeast(block) != 0)
            Volatile.Write(ref WordFor(block), 0);
    }

    private static ulong KeyOf(void* block) => (ulong)block / Block.Alignment << SizeBits;

    private static bool CanHold(void* block) => (KeyOf(block) >> SizeBits) * Block.Alignment == (ulong)block;

    [UnscopedRef]
    private ref ulong WordFor(void* block) =>
        ref Unsafe.Add(ref _words[0], (nuint)(((ulong)block * 0x9E3779B97F4A7C15) >> (64 - IndexBits)));

    [InlineArray(1 << IndexBits)]
    private struct Words
    {
        private ulong _first;
    }
}
