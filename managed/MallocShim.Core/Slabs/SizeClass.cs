using System.Diagnostics.CodeAnalysis;
using System.Numerics;
using MallocShim.Core.Os;

namespace MallocShim.Core.Slabs;

/// <summary>
/// The sizes that slabs serve: every multiple of 16 up to 256, then four to each doubling up to 128 KiB.
/// </summary>
internal readonly struct SizeClass(nuint index)
{
    public const int Count = EvenlySpaced + (4 * 9);
    public const nuint MaxSize = 128 * Bytes.KiB;

    private const int EvenlySpaced = 16;
    private const nuint Step = 16;

    // Above this, a table by steps of 16 would cost more to fill than it saves.
    private const nuint MaxTabled = 32 * Bytes.KiB;

    private static Table s_bySteps;
    private static bool s_isPrepared;

    public nuint Index { get; } = index;

    public nuint BlockSize =>
        Index < EvenlySpaced ? (Index + 1) * Step : (5 + (Index % 4)) << (int)((Index / 4) + 2);

    public bool FillsCacheLine => Index >= (Bytes.CacheLine / Step) - 1;

    /// <summary>
    /// Whether a block of this class can stay as it is when it is resized: it fits, and is at least half used.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public bool Suits(nuint request) => request <= BlockSize && request + Step > BlockSize / 2;

    /// <summary>Fills the table behind <see cref="OfSmall"/>.</summary>
    public static void Prepare()
    {
        if (Volatile.Read(ref s_isPrepared))
            return;
        for (nuint steps = 0; steps <= MaxTabled / Step; steps++)
            Unsafe.Add(ref s_bySteps[0], steps) = (byte)Of(steps * Step).Index;
        Volatile.Write(ref s_isPrepared, true);
    }

    public static bool IsSmall(nuint request) => request <= MaxTabled;

    /// <summary>As <see cref="Of(nuint)"/>, by one load.</summary>
    [MethodImpl(AggressiveInlining)]
    public static SizeClass OfSmall(nuint request) => new(Unsafe.Add(ref s_bySteps[0], (request + Step - 1) / Step));

    /// <summary>The smallest class that holds a request of at most <see cref="MaxSize"/>.</summary>
    [MethodImpl(AggressiveInlining)]
    public static SizeClass Of(nuint request)
    {
        if (request <= EvenlySpaced * Step)
            return new SizeClass(request == 0 ? 0 : (request - 1) / Step);
        int doubling = BitOperations.Log2(request - 1);
        return new SizeClass((nuint)(4 * (doubling - 5)) + ((request - 1) >> (doubling - 2)));
    }

    /// <summary>
    /// The smallest such class whose blocks are all aligned. Slabs themselves are aligned to a granule.
    /// </summary>
    public static SizeClass Of(nuint request, nuint alignment)
    {
        SizeClass sizeClass = Of(request);
        while ((sizeClass.BlockSize & (alignment - 1)) != 0)
            sizeClass = new SizeClass(sizeClass.Index + 1);
        return sizeClass;
    }

    [InlineArray((int)(MaxTabled / Step) + 1)]
    private struct Table
    {
        private byte _first;
    }
}

/// <summary>One item for each size class.</summary>
[InlineArray(SizeClass.Count)]
internal struct PerClass<T>
    where T : unmanaged
{
    private T _first;

    [UnscopedRef, MethodImpl(AggressiveInlining)]
    public ref T At(SizeClass sizeClass) => ref Unsafe.Add(ref _first, sizeClass.Index);
}
