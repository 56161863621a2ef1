using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>
/// The start of a filled block's carrier. The program can overwrite it, so it is trusted only if its seal, a checksum,
/// matches.
/// </summary>
internal unsafe struct CarrierHeader
{
    private const nuint FillBefore = 12, LeastFillAfter = 8;
    private const int OriginShift = 8, SizeShift = 16;

    // From the high bits down: the block's size, its origin, and a byte with the logarithm of its offset.
    private nuint _shape;
    private uint _allocatedBy;
    private uint _freedBy;
    private uint _seal;

    public readonly nuint Offset => (nuint)1 << (byte)_shape;

    public readonly nuint CarrierSize => SizeFor(Offset, _shape >> SizeShift);

    public readonly bool IsSealed => _seal == RightSeal;

    public readonly BlockRecord Record => new()
    {
        Start = Address + Offset,
        Size = _shape >> SizeShift,
        AllocatedBy = _allocatedBy,
        FreedBy = _freedBy,
        Origin = new Origin((byte)(_shape >> OriginShift)),
    };

    private readonly byte* Address => (byte*)Unsafe.AsPointer(in this);

    private readonly uint RightSeal =>
        (uint)(Hash.Mix(Hash.Mix((ulong)Address + _allocatedBy, _freedBy), _shape) >> 32) | 1;

    /// <summary>The size of the carrier for a block.</summary>
    public static nuint SizeFor(nuint offset, nuint size) =>
        offset + Bytes.RoundUp(size + LeastFillAfter, Block.Alignment);

    /// <returns>The block.</returns>
    public void* Open(nuint offset, nuint size, uint stack, Origin origin)
    {
        _shape = (size << SizeShift) | nuint.Log2(offset);
        (_allocatedBy, _freedBy) = (stack, 0);
        SetOrigin(origin);
        Fill.Write(Address + offset - FillBefore, Address + offset);
        Fill.Write(Address + offset + size, Address + CarrierSize);
        return Address + offset;
    }

    public void SetOrigin(Origin origin)
    {
        _shape = (_shape & ~((nuint)byte.MaxValue << OriginShift)) | ((nuint)origin.Bits << OriginShift);
        Seal();
    }

    public void NoteFreed(uint stack)
    {
        _freedBy = stack;
        Seal();
    }

    public void Seal() => _seal = RightSeal;

    public void Wipe() => _seal = 0;

    public readonly Finding CheckIfReadable() =>
        Fill.IsReadable(Record.Start - FillBefore, Address + CarrierSize) ? Check() : default;

    public readonly Finding Check()
    {
        BlockRecord block = Record;
        return block.IsFreed && Fill.FirstChanged(block.Start, block.End) is var changed && changed != null
            ? new Finding(Touch.EarlierWrite, changed, block)
            : Fill.CheckAround(block, block.Start - FillBefore, Address + CarrierSize);
    }
}
