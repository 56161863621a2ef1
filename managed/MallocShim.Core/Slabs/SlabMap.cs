using MallocShim.Core.Os;

namespace MallocShim.Core.Slabs;

/// <summary>
/// What a free must know of the slab that covers 16 KiB of addresses. It changes only when the slab is made, changes
/// owner or is dissolved, so threads share it without moving its cache line. All zero where there is no slab.
/// </summary>
internal unsafe struct Granule
{
    public const nuint Size = 16 * Bytes.KiB;

    public ThreadCache* Owner;
    public Slab* Slab;

    private ulong _reciprocal;
    private uint _slabStart;
    private ushort _classIndex;

    public Granule(Slab* slab, ThreadCache* owner)
    {
        Owner = owner;
        Slab = slab;
        _reciprocal = (ulong.MaxValue / (uint)slab->SlotSize) + 1;
        _slabStart = (uint)slab->Start;
        _classIndex = (ushort)slab->Class.Index;
        IsPrivate = owner->Pool->OnlyCache != null;
    }

    /// <summary>
    /// Whether the slab is in a heap of the program's own, whose slots must never reach a thread's cache.
    /// </summary>
    public bool IsPrivate { get; }

    public readonly SizeClass Class => new(_classIndex);

    /// <summary>Whether a slot starts here: a test for divisibility by one multiplication (Lemire, 2019).</summary>
    [MethodImpl(AggressiveInlining)]
    public readonly bool StartsSlot(void* pointer) => ((uint)pointer - _slabStart) * _reciprocal < _reciprocal;
}

/// <summary>
/// Finds the <see cref="Granule"/> of any address, in two loads and with no lock. There is a leaf for each GiB of
/// addresses that has held a slab. Leaves never move or go away, and only their pages in use take memory.
/// </summary>
internal static unsafe class SlabMap
{
    private const nuint LeafSpan = Bytes.GiB;
    private const nuint LeafSize = LeafSpan / Granule.Size * 32;
    private const int LeafCount = (int)((1UL << 48) / LeafSpan);

    private static Root s_root;

    /// <summary>The granule, or null if no slab has been near.</summary>
    [MethodImpl(AggressiveInlining)]
    public static bool TryFind(void* address, out Granule* granule)
    {
        nuint index = (nuint)address / LeafSpan;
        if (index < LeafCount && Unsafe.Add(ref s_root[0], index) is var leaf && leaf != 0)
        {
            granule = (Granule*)leaf + ((uint)address % (uint)LeafSpan / (uint)Granule.Size);
            return true;
        }

        granule = null;
        return false;
    }

    /// <summary>The granule of the slab that an address lies in, or null.</summary>
    [MethodImpl(AggressiveInlining)]
    public static Granule* SlabAt(void* address) =>
        TryFind(address, out Granule* granule) && granule->Slab != null ? granule : null;

    /// <summary>Makes sure that a slab's granules exist.</summary>
    public static bool Cover(byte* start, nuint span) => MakeLeaf(start) && MakeLeaf(start + span - 1);

    public static void Assign(Slab* slab, ThreadCache* owner) => Fill(slab, new Granule(slab, owner));

    public static void Erase(Slab* slab) => Fill(slab, default);

    /// <summary>Erases the slabs that a cache has in a range.</summary>
    public static void Erase(byte* start, byte* end, ThreadCache* owner)
    {
        for (byte* address = Bytes.RoundUp(start, Granule.Size); address < end; address += Granule.Size)
        {
            if (TryFind(address, out Granule* granule) && granule->Owner == owner)
                *granule = default;
        }
    }

    private static void Fill(Slab* slab, in Granule value)
    {
        for (nuint offset = 0; offset < slab->Span; offset += Granule.Size)
        {
            if (TryFind(slab->Start + offset, out Granule* granule))
                *granule = value;
        }
    }

    private static bool MakeLeaf(byte* address)
    {
        if (TryFind(address, out _))
            return true;

        byte* leaf = (nuint)address / LeafSpan < LeafCount ? Pages.Map(LeafSize) : null;
        if (leaf == null)
            return false;

        Pages.AvoidHuge(leaf, LeafSize);
        if (Interlocked.CompareExchange(ref Unsafe.Add(ref s_root[0], (nuint)address / LeafSpan), (nint)leaf, 0) != 0)
            Pages.Unmap(leaf, LeafSize);
        return true;
    }

    [InlineArray(LeafCount)]
    private struct Root
    {
        private nint _first;
    }
}
