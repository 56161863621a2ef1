using MallocShim.Core.Heap;
using MallocShim.Core.Os;

namespace MallocShim.Core.Slabs;

/// <summary>
/// All the slabs of one heap: the shards, and what they share. The struct is large, but few of its pages are ever
/// touched. Lock order: one shard's lock, then the heap's.
/// </summary>
internal unsafe struct SlabHeap
{
    private const int MostShards = 64;
    private const int ShardsPerProcessor = 2;

    // A container may see many more processors than it can use, so further shards are opened only when threads contend.
    private const int MostShardsAtFirst = 8;

    public ChunkSource Chunks;
    public CacheBudget Budget;

    private int _shardLimit;
    private int _shardCount;
    private int _threadsServed;
    private Shards _shards;

    /// <summary>The first shard, which also serves the threads that have no cache.</summary>
    public Shard* First => ShardAt(0);

    private SlabHeap* Self => (SlabHeap*)Unsafe.AsPointer(ref this);

    /// <summary>Readies a zeroed one, with its first shard.</summary>
    public SlabHeap* Open(SharedHeap* heap)
    {
        SizeClass.Prepare();
        Chunks.Heap = heap;
        Chunks.Map.Open();
        _shardLimit = Math.Min(ShardsPerProcessor * Math.Max(Kernel.ProcessorCount, 2), MostShards);
        AssignShard(wantsNew: true);
        return Self;
    }

    /// <summary>Gives back the tables, and leaves it zeroed. It lies in a mapping of its own.</summary>
    public void Close()
    {
        for (Shard* shard = First; shard != null; shard = After(shard))
            shard->Runs.Tables.Dispose();
        if (!Pages.Discard((byte*)Self, Pages.RoundUp((nuint)sizeof(SlabHeap))))
            Bytes.Clear(Self, (nuint)sizeof(SlabHeap));
    }

    /// <summary>The shard for one more cache: round-robin. The caller holds the registry's lock.</summary>
    /// <param name="wantsNew">Whether to open a new shard, because threads contend for those in use.</param>
    public Shard* AssignShard(bool wantsNew)
    {
        int width = Math.Max(_shardCount, Math.Min(_shardLimit, MostShardsAtFirst));
        int number = wantsNew && _shardCount < _shardLimit ? _shardCount : (int)((uint)_threadsServed++ % (uint)width);
        if (number == _shardCount)
        {
            ShardAt(number)->Open(&Self->Chunks, (byte)number);
            Volatile.Write(ref _shardCount, number + 1);
        }

        // A new thread's first requests do not show that an earlier purge came too soon.
        ShardAt(number)->Runs.Idle.PurgedEarly = 0;
        return ShardAt(number);
    }

    public Shard* ShardAt(int number) => (Shard*)Unsafe.AsPointer(ref _shards) + number;

    /// <summary>The next shard in use, or null.</summary>
    public Shard* After(Shard* shard) =>
        shard->Number + 1 < Volatile.Read(ref _shardCount) ? ShardAt(shard->Number + 1) : null;

    /// <summary>Frees slots of any shards, and takes each lock once. It reorders them.</summary>
    public void PutBack(Slot* first, Slot* end)
    {
        while (first != end)
            end = ShardAt(Chunks.Map.At(first->Address)->Shard)->PutBack(first, end);
    }

    [InlineArray(MostShards)]
    private struct Shards
    {
        private Shard _first;
    }
}
