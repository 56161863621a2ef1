using System.Diagnostics.CodeAnalysis;
using System.Numerics;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>A sampled block. It stands for <c>Weight</c> blocks of its size.</summary>
internal unsafe struct Sample
{
    /// <summary>Null for no sample. In a spare sample, it links the free list.</summary>
    public SiteRecord* Site;

    /// <summary>Finds the site again after <see cref="Folding"/>, which moves it.</summary>
    public ulong StackKey;
    public nuint Size;
    public double Weight;

    /// <summary>When the block was allocated, in milliseconds since the profile began.</summary>
    public long Birth;

    public readonly Amount Amount => new()
    {
        Bytes = Amount.Round((long)Size * Weight),
        Blocks = Amount.Round(Amount.PerBlock * Weight),
        Samples = 1,
        Drawn = Weight > 1 ? 1 : 0,
    };
}

/// <summary>
/// The live sampled blocks, by address, with a counting filter in front. A thread may ask the filter about a block of
/// its own without a lock. All else needs the profiler's lock.
/// </summary>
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

    /// <summary>Whether the caller's block may be sampled. There are no false negatives.</summary>
    public bool MayHold(void* block) => Volatile.Read(ref BucketOf(block).Count) != 0;

    /// <summary>
    /// Whether the caller's sampled block was recorded within about a 16th of this size. It is only a hint: samples may
    /// share a bucket.
    /// </summary>
    public bool HasSimilarSize(void* block, nuint size) => BucketOf(block).LastSize == RoughSize(size);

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
        BucketOf(block).LastSize = RoughSize(sample.Size);
        return true;
    }

    /// <returns>The block's sample; or the default, if it has none.</returns>
    public Sample Remove(void* block)
    {
        AddressMap.Entry* entry = _samples.Find(block);
        if (entry == null)
            return default;

        var place = (Sample*)entry->Value;
        Sample sample = *place;
        place->Site = (SiteRecord*)_spare;
        _spare = place;
        _samples.Remove(entry);
        Count(block, -1);
        return sample;
    }

    /// <summary>Points each sample to its site's record in a new list.</summary>
    public readonly void FindSitesIn(in RecordList records)
    {
        for (AddressMap.Entry* entry = _samples.First; entry < _samples.End; entry++)
        {
            var sample = (Sample*)entry->Value;
            if (entry->Address != null)
                sample->Site = (SiteRecord*)records.Find(sample->StackKey);
        }
    }

    /// <summary>A size's logarithm, in 16 steps to each doubling. Its low byte is enough to notice a change.</summary>
    private static byte RoughSize(nuint size)
    {
        int doubling = BitOperations.Log2(size | 16);
        return (byte)((doubling << 4) + (int)(size >> (doubling - 4)));
    }

    private Sample* TakeMemory() => (Sample*)_memory.Take((nuint)sizeof(Sample));

    private void Count(void* block, int change)
    {
        ref byte count = ref BucketOf(block).Count;
        if (count != byte.MaxValue)
            Volatile.Write(ref count, (byte)(count + change));
    }

    [UnscopedRef]
    private ref Bucket BucketOf(void* block) =>
        ref Unsafe.Add(ref _filter[0], (nuint)(Hash.Mix(0, (ulong)block) >> (64 - FilterBits)));

    /// <summary>A bucket of the filter.</summary>
    private struct Bucket
    {
        /// <summary>How many samples hash here. It saturates: once at 255, it never changes.</summary>
        public byte Count;
        public byte LastSize;
    }

    [InlineArray(1 << FilterBits)]
    private struct Filter
    {
        private Bucket _first;
    }
}
