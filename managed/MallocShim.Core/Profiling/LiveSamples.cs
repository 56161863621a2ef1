using System.Diagnostics.CodeAnalysis;
using System.Numerics;
using MallocShim.Core.Support;

namespace MallocShim.Core.Profiling;

/// <summary>A block in the profile. Each of its bytes stands for so many as the weight.</summary>
internal unsafe struct Sample
{
    /// <summary>Null for no sample.</summary>
    public SiteRecord* Site;
    public nuint Size;
    public double Weight;

    /// <summary>The millisecond of the profile in which it was allocated.</summary>
    public long Birth;

    public readonly Amount Amount => new()
    {
        Bytes = Amount.Round((long)Size * Weight),
        Blocks = Amount.Round(Amount.PerBlock * Weight),
        Samples = 1,
        Drawn = Weight > 1 ? 1 : 0,
    };
}

/// <summary>The sampled blocks that are live, by address. The methods for a block's holder need no lock.</summary>
internal unsafe struct LiveSamples
{
    private const int FilterBits = 14;

    private SideMemory _memory;
    private AddressMap _samples;
    private Sample* _spare;

    private Filter _filter;

    /// <summary>Each entry's size is the address of a <see cref="Sample"/>.</summary>
    public readonly AddressMap ByAddress => _samples;

    public readonly nuint TableBytes => _memory.Size;

    /// <summary>For the holder of a block. False is sure.</summary>
    public bool MayHold(void* block) => Volatile.Read(ref PlaceOf(block).Count) != 0;

    /// <summary>For the holder of a sampled block: whether its sample is within a 16th of this size.</summary>
    public bool HasAbout(void* block, nuint size) => PlaceOf(block).LastSize == Roughly(size);

    /// <returns>False if memory has run out.</returns>
    public bool TryAdd(void* block, in Sample sample)
    {
        if (!_samples.MakeRoom(ref _memory) || (_spare == null && (_spare = TakeMemory()) == null))
            return false;

        Sample* place = _spare;
        _spare = (Sample*)place->Site;
        *place = sample;
        _samples.Add(block, (nuint)place);
        Count(block, 1);
        PlaceOf(block).LastSize = Roughly(sample.Size);
        return true;
    }

    /// <returns>No sample if the block is not here.</returns>
    public Sample Remove(void* block)
    {
        AddressMap.Entry* entry = _samples.Find(block);
        if (entry == null)
            return default;

        var place = (Sample*)entry->Size;
        Sample sample = *place;
        place->Site = (SiteRecord*)_spare;
        _spare = place;
        _samples.Remove(entry);
        Count(block, -1);
        return sample;
    }

    /// <summary>16 steps to each doubling, of which the low bits will do.</summary>
    private static byte Roughly(nuint size)
    {
        int doubling = BitOperations.Log2(size | 16);
        return (byte)((doubling << 4) + (int)(size >> (doubling - 4)));
    }

    private Sample* TakeMemory() => (Sample*)_memory.Take((nuint)sizeof(Sample));

    private void Count(void* block, int change)
    {
        ref byte count = ref PlaceOf(block).Count;
        if (count != byte.MaxValue)
            Volatile.Write(ref count, (byte)(count + change));
    }

    [UnscopedRef]
    private ref Place PlaceOf(void* block) =>
        ref Unsafe.Add(ref _filter[0], (nuint)(Hash.Mix(0, (ulong)block) >> (64 - FilterBits)));

    /// <summary>What is known of the samples that hash to one place.</summary>
    private struct Place
    {
        /// <summary>A count that has filled its byte stays so.</summary>
        public byte Count;
        public byte LastSize;
    }

    [InlineArray(1 << FilterBits)]
    private struct Filter
    {
        private Place _first;
    }
}
