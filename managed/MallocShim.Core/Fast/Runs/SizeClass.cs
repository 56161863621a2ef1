using System.Diagnostics.CodeAnalysis;
using System.Numerics;
using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Fast.Runs;

/// <summary>
/// The sizes that slabs serve: every multiple of 16 up to 256, and then eight sizes in each doubling up to 128 KiB. So
/// rounding wastes less than an eighth of any slot above 128 bytes. Up to 16 <i>fitted</i> classes are added at run
/// time, for sizes of which the process holds many.
/// </summary>
/// <remarks>
/// Slabs start on a granule. If a request is a multiple of a power of two, so is its class's size. So rounding a
/// request up to an alignment of at most a granule is enough to get an aligned slot, unless that is a guest.
/// </remarks>
internal readonly unsafe struct SizeClass
{
    public const int RegularCount = EvenlySpaced + (PerDoubling * 9);
    public const int Count = RegularCount + MostFitted;
    public const nuint MaxSize = 128 * Bytes.KiB;

    /// <summary>Requests below this may take the fast path, which finds their class in a table.</summary>
    public const nuint SmallLimit = (32 * Bytes.KiB) + 1;

    private const int EvenlySpaced = 16;
    private const int PerDoubling = 8;

    // Each class costs every thread a cache line. Few programs hold more sizes than this in bulk.
    private const int MostFitted = 16;

    private const nuint Step = 16;

    // Above this, a table by steps of 16 would cost more to fill than it saves.
    private const nuint MaxTabled = SmallLimit - 1;

    private static Tables s_tables;
    private static int s_fittedCount;
    private static bool s_isPrepared;

    public SizeClass(nuint index) => Offset = index * Bytes.CacheLine;

    /// <summary>The class of a block that has a run to itself, whatever its size. Its bin never has room.</summary>
    public static SizeClass Large => new(Count);

    public nuint Index => Offset / Bytes.CacheLine;

    /// <summary>
    /// The index times the size of a cache line, which is the offset of the class's bin from the first bin.
    /// </summary>
    public nuint Offset { get; private init; }

    public bool IsLarge => Offset == Large.Offset;

    public nuint SlotSize =>
        Index < EvenlySpaced ? (Index + 1) * Step
        : Index - RegularCount < MostFitted ? s_tables.FittedSizes[Index - RegularCount]
        : (PerDoubling + 1 + (Index % PerDoubling)) << (int)((Index / PerDoubling) + 3);

    public static SizeClass AtOffset(nuint offset) => new() { Offset = offset };

    /// <summary>Fills the table behind <see cref="OfSmall"/>.</summary>
    public static void Prepare()
    {
        if (Volatile.Read(ref s_isPrepared))
            return;
        for (nuint steps = 0, index = 0; steps <= MaxTabled / Step; index++)
        {
            for (nuint last = new SizeClass(index).SlotSize / Step; steps <= last; steps++)
                s_tables.BySteps[steps] = (ushort)new SizeClass(index).Offset;
        }
        Volatile.Write(ref s_isPrepared, true);
    }

    /// <summary>
    /// Adds a fitted class for this request, rounded up to 16 bytes. The class is never removed. Nothing happens if it
    /// would save no more than a 32nd, or if all fitted classes are taken.
    /// </summary>
    public static void Fit(nuint request)
    {
        nuint size = Bytes.RoundUp(Math.Max(request, 1), Step);
        if (size > MaxTabled || OfSmall(size).SlotSize - size <= size / 32 || s_fittedCount >= MostFitted)
            return;
        int place = Interlocked.Increment(ref s_fittedCount) - 1;
        if (place >= MostFitted)
            return;
        s_tables.FittedSizes[place] = (ushort)size;
        Volatile.Write(ref s_tables.BySteps[size / Step], (ushort)new SizeClass((nuint)(RegularCount + place)).Offset);
    }

    /// <summary>The class that serves a request of at most <see cref="MaxSize"/>.</summary>
    public static SizeClass Of(nuint request) => request <= MaxTabled ? OfSmall(request) : RegularOf(request);

    /// <summary>As <see cref="Of"/>, for a small request.</summary>
    [MethodImpl(AggressiveInlining)]
    public static SizeClass OfSmall(nuint request) => AtOffset(s_tables.BySteps[(request + Step - 1) / Step]);

    /// <summary>The smallest class that holds a request, of those that are not fitted.</summary>
    [MethodImpl(AggressiveInlining)]
    public static SizeClass RegularOf(nuint request)
    {
        if (request <= EvenlySpaced * Step)
            return new SizeClass(request == 0 ? 0 : (request - 1) / Step);
        int doubling = BitOperations.Log2(request - 1);
        return new SizeClass((nuint)(PerDoubling * (doubling - 7)) + ((request - 1) >> (doubling - 3)));
    }

    private struct Tables
    {
        public fixed ushort BySteps[(int)(MaxTabled / Step) + 1];
        public fixed ushort FittedSizes[MostFitted];
    }
}

/// <summary>One item for each size class, and one for <see cref="SizeClass.Large"/>.</summary>
[InlineArray(SizeClass.Count + 1)]
internal struct PerClass<T>
    where T : unmanaged
{
    private T _first;

    [UnscopedRef, MethodImpl(AggressiveInlining)]
    public ref T At(SizeClass sizeClass) => ref Unsafe.Add(ref _first, sizeClass.Index);
}
