using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Memory;

/// <summary>The bytes that a heap has taken for blocks, in segments and in mappings of their own.</summary>
internal struct Footprint
{
    /// <summary>The most that <see cref="Size"/> may be; 0 for no limit.</summary>
    public nuint Limit;

    /// <summary>The bytes of guarded blocks, which count towards the limit too. It is set under no lock.</summary>
    public nuint Elsewhere;

    public nuint Size { get; private set; }

    public nuint PeakSize { get; private set; }

    public readonly bool HasRoomFor(nuint bytes) => Limit == 0 || bytes <= Bytes.Beyond(Limit, Size + Elsewhere);

    public void ForgetPeak() => PeakSize = Size;

    public void Count(nuint oldLength, nuint newLength) => PeakSize = Math.Max(PeakSize, Size += newLength - oldLength);
}
