namespace MallocShim.Core.Fast.Runs;

/// <summary>
/// What a free needs to know about the slots that start in one 16 KiB granule. It is written only when their run is
/// made, resized or freed, so threads can share its cache line. A zeroed record means that no slot starts here. A large
/// block counts as one slot.
/// </summary>
internal unsafe struct Granule
{
    public const int Size = 32;

    private const uint Span = (uint)Runs.Run.GranuleSize;

    // 2^32 divided by the slot size, rounded up. A slot larger than a granule counts as one granule.
    private ulong _reciprocal;

    // These describe the first slot that starts here: its state, its size above 16 bits of its index in the slab, and
    // the low 32 bits of its address, which are enough.
    private SlotState* _firstState;
    private nuint _sizeAndIndex;
    private uint _firstAddress;

    /// <summary>
    /// The shard's number in the high 16 bits, and the <see cref="SizeClass.Offset"/> in the low 16. One load thus
    /// finds the bin, and tells whether the free is remote.
    /// </summary>
    public uint Home { get; private set; }

    public readonly nuint SlotSize => _sizeAndIndex >> 16;

    /// <summary>The number of the shard that owns the run.</summary>
    public readonly int Shard => (int)(Home >> 16);

    public readonly SizeClass Class => SizeClass.AtOffset((ushort)Home);

    public readonly bool StartsLargeBlock => _reciprocal != 0 && Class.IsLarge;

    /// <summary>The state of the run's first slot.</summary>
    public readonly SlotState* States => _firstState - (ushort)_sizeAndIndex;

    /// <summary>The record of the run that starts here, if one does.</summary>
    public readonly Run* Run => (Run*)((byte*)Unsafe.AsPointer(in this) + GranuleMap.RunOffset);

    public static uint HomeOf(byte shard, SizeClass sizeClass) => ((uint)shard << 16) | (uint)sizeClass.Offset;

    /// <summary>Describes the granule in which a slot is the first to start.</summary>
    [MethodImpl(AggressiveInlining)]
    public void Describe(byte* slot, SlotState* state, uint index, nuint size, uint home)
    {
        _firstState = state;
        (_firstAddress, _sizeAndIndex, Home) = ((uint)slot, (size << 16) | index, home);
        _reciprocal = size < Span ? (uint.MaxValue / (uint)size) + 1 : (uint.MaxValue / Span) + 1;
    }

    /// <summary>Makes it the record of a size class in a shard, and of no address.</summary>
    public void StandIn(SizeClass sizeClass, byte shard) =>
        (_sizeAndIndex, Home) = (sizeClass.SlotSize << 16, HomeOf(shard, sizeClass));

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
}
