using MallocShim.Core.Blocks;
using MallocShim.Core.Os;

namespace MallocShim.Core.Slabs;

/// <summary>
/// What a free needs to know about the slots that start in one 16 KiB granule. It is written only when their slab is
/// made or dissolved, so threads can share its cache line. A zeroed record means that no slot starts here.
/// </summary>
internal unsafe struct Granule
{
    public const int Size = 32;

    // 2^32 divided by the slot size, rounded up. A slot larger than a granule counts as one granule.
    private ulong _reciprocal;

    // These three describe the first slot that starts here. The low 32 bits of its address are enough.
    private SlotState* _firstState;
    private uint _firstAddress;
    private uint _firstIndex;

    private uint _slotSize;

    /// <summary>
    /// The shard's number in the high 16 bits, and the <see cref="SizeClass.Offset"/> in the low 16. One load thus
    /// finds the bin, and tells whether the free is remote.
    /// </summary>
    public uint Home { get; private set; }

    /// <summary>The number of the shard that owns the slab.</summary>
    public readonly int Shard => (int)(Home >> 16);

    public readonly SizeClass Class => SizeClass.AtOffset((ushort)Home);

    public readonly nuint SlotSize => _slotSize;

    public readonly bool HasSmallSlots => _reciprocal != 0 && _slotSize <= Pages.Size;

    public readonly Slab* Slab => Slabs.Slab.OfStates(_firstState - _firstIndex);

    public static uint HomeOf(byte shard, SizeClass sizeClass) => ((uint)shard << 16) | (uint)sizeClass.Offset;

    /// <summary>Describes the granule in which a slot is the first to start.</summary>
    [MethodImpl(AggressiveInlining)]
    public void Describe(Slab* slab, uint index, byte shard)
    {
        _firstState = slab->States + index;
        _firstAddress = (uint)slab->AddressOf(index);
        _firstIndex = index;
        _slotSize = slab->SlotSize;
        Home = HomeOf(shard, slab->Class);
        _reciprocal = (_slotSize < Run.GranuleSize ? uint.MaxValue / _slotSize : uint.MaxValue / Run.GranuleSize) + 1;
    }

    /// <summary>
    /// Marks the granule as having no slots. The other fields stay, so that a bad free which races with this still
    /// reads a state inside our tables.
    /// </summary>
    public void Vacate() => _reciprocal = 0;

    /// <summary>
    /// Whether a slot starts at an address, and where its state is. The offset times the reciprocal has the quotient in
    /// its high half. Its low half is below the reciprocal exactly when the remainder is 0 (Lemire, Kaser and Kurz,
    /// 2019). The address just past a slab's last slot passes too, but has the state <see cref="SlotState.Missing"/>.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static bool TryLocate(Granule* granule, void* address, out SlotState* state)
    {
        ulong product = ((uint)address - granule->_firstAddress) * granule->_reciprocal;
        if ((uint)product >= (uint)granule->_reciprocal)
        {
            state = null;
            return false;
        }
        state = granule->_firstState + (product >> 32);
        return true;
    }

    /// <summary>As <see cref="TryLocate"/>, but only for a slot that exists.</summary>
    public readonly bool StartsSlot(void* address, out SlotState* state) =>
        TryLocate((Granule*)Unsafe.AsPointer(in this), address, out state) && *state != SlotState.Missing;

    /// <summary>Whether a slot can stay as it is when it is resized: the request fits, and fills half of it.</summary>
    public readonly bool StillFits(nuint request) => request <= SlotSize && request + Block.Alignment > SlotSize / 2;
}
