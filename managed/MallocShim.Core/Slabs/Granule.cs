using System.Numerics;
using MallocShim.Core.Blocks;
using MallocShim.Core.Os;

namespace MallocShim.Core.Slabs;

/// <summary>
/// All that a free must know of the slab that covers 16 KiB of addresses. It is written only when the slab is made or
/// dissolved, so threads share it without moving its cache line. Where there is no slab, its capacity is zero.
/// </summary>
internal unsafe struct Granule
{
    private byte* _start;

    // The slot size is an odd number shifted left. These are that number's inverse modulo 2^64, and the size above the
    // shift in the low byte.
    private ulong _inverse;
    private SlotState* _states;
    private uint _sizeAndShift;

    private ushort _capacity;

    /// <summary>The shard's number above the class, so that one load finds a bin.</summary>
    public ushort Home { get; private set; }

    /// <summary>The number of the shard that owns the slab.</summary>
    public readonly int Shard => Home >> 8;

    public readonly SizeClass Class => new((byte)Home);

    public readonly nuint SlotSize => _sizeAndShift >> 8;

    public readonly Slab* Slab => Slabs.Slab.OfStates(_states);

    public void Describe(Slab* slab, byte shard)
    {
        int shift = BitOperations.TrailingZeroCount(slab->SlotSize);
        ulong odd = slab->SlotSize >> shift;

        // Newton's method doubles the bits that are right, and these start with five.
        ulong inverse = (3 * odd) ^ 2;
        for (int bits = 5; bits < 64; bits *= 2)
            inverse *= 2 - (odd * inverse);

        _start = slab->Run.Start;
        _inverse = inverse;
        _states = slab->States;
        _sizeAndShift = (slab->SlotSize << 8) | (uint)shift;
        _capacity = (ushort)slab->Capacity;
        Home = (ushort)((shard << 8) | (int)slab->Class.Index);
    }

    /// <summary>
    /// The other fields stay, so that a bad free which races with this still reads a state inside our tables.
    /// </summary>
    public void Vacate() => _capacity = 0;

    /// <summary>
    /// Whether one of the slab's slots starts at an address, and where its state is. One multiplication and a rotation
    /// divide exactly, and make a huge number of any offset that is no multiple (Granlund and Montgomery, 1994).
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public readonly bool StartsSlot(void* address, out SlotState* state)
    {
        ulong index = BitOperations.RotateRight(Bytes.Between(_start, address) * _inverse, (int)_sizeAndShift);
        state = _states + index;
        return index < _capacity;
    }

    /// <summary>Whether a slot can stay as it is when it is resized: the request fits, and fills half of it.</summary>
    [MethodImpl(AggressiveInlining)]
    public readonly bool Suits(nuint request) => request <= SlotSize && request + Block.Alignment > SlotSize / 2;
}
