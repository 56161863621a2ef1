using MallocShim.Core.Os;

namespace MallocShim.Core.Memory;

/// <summary>The bytes that a heap has taken for blocks, in segments and in mappings of their own.</summary>
internal struct Footprint
{
    private const nuint SmallestStep = 256 * Bytes.KiB;

    /// <summary>The most that <see cref="Size"/> may be; 0 for no limit.</summary>
    public nuint Limit;

    private nuint _peakAtStep;

    public nuint Size { get; private set; }

    public nuint PeakSize { get; private set; }

    /// <summary>Whether the peak has risen by 256 KiB and a 16th since <see cref="TakeStep"/>.</summary>
    public bool HasSteppedUp { get; private set; }

    public readonly bool HasRoomFor(nuint bytes) => Limit == 0 || (Size <= Limit && bytes <= Limit - Size);

    public void Count(nuint oldLength, nuint newLength)
    {
        Size += newLength - oldLength;
        PeakSize = Math.Max(PeakSize, Size);
        HasSteppedUp = PeakSize > _peakAtStep + SmallestStep + (_peakAtStep / 16);
    }

    /// <returns>What the peak has risen by since the last call.</returns>
    public nuint TakeStep()
    {
        nuint rise = PeakSize - _peakAtStep;
        _peakAtStep = PeakSize;
        HasSteppedUp = false;
        return rise;
    }
}
