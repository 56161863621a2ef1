using MallocShim.Core.Heap;
using MallocShim.Core.Os;

namespace MallocShim.Core.Slabs;

/// <summary>
/// All the slabs over one heap: the shards, and what they share. Most of it stays untouched.
/// The order of the locks is one shard's, then the heap's.
/// </summary>
internal unsafe struct SlabHeap
{
    private const int MostShards = 64;
    private const int ShardsPerProcessor = 2;

    // A container may see many more processors than it can use, so further shards wait for threads to collide.
    private const int MostShardsAtFirst = 8;

    public ChunkSource Chunks;
    public CacheBudget Budget;

    private int _shardLimit;
    private int _shardCount;
    private int _threadsServed;
    private Shards _shards;

    /// <summary>It serves the threads that have no cache.</summary>
    public Shard* First => ShardAt(0);

    /// <summary>Makes one in the zeroed place, or else in a mapping. Gives null if there is no memory.</summary>
    public static SlabHeap* Create(SharedHeap* heap, SlabHeap* place)
    {
        SlabHeap* slabs = place != null ? place : (SlabHeap*)Pages.Map((nuint)sizeof(SlabHeap));
        if (slabs == null)
            return null;

        SizeClass.Prepare();
        slabs->Open(heap, Math.Min(ShardsPerProcessor * Math.Max(Kernel.ProcessorCount, 2), MostShards), 1, 0);
        return slabs;
    }

    public static void Destroy(SlabHeap* slabs)
    {
        slabs->DisposeTables();
        Pages.Unmap(slabs, (nuint)sizeof(SlabHeap));
    }

    /// <summary>Forgets every slab, for an own heap that has given up its blocks. The shards stay in place.</summary>
    public void Reset()
    {
        SharedHeap* heap = Chunks.Heap;
        (int limit, int count, int served) = (_shardLimit, _shardCount, _threadsServed);
        DisposeTables();
        if (!Pages.Discard((byte*)Unsafe.AsPointer(ref this), Pages.RoundUp((nuint)sizeof(SlabHeap))))
            Bytes.Clear(Unsafe.AsPointer(ref this), (nuint)sizeof(SlabHeap));
        Open(heap, limit, count, served);
    }

    /// <summary>The shard for one more cache: round-robin. The caller holds the registry's lock.</summary>
    /// <param name="wantsNew">Whether those in use have proved too few.</param>
    public Shard* AssignShard(bool wantsNew)
    {
        int width = Math.Max(_shardCount, Math.Min(_shardLimit, MostShardsAtFirst));
        int number = wantsNew && _shardCount < _shardLimit ? _shardCount : (int)((uint)_threadsServed++ % (uint)width);
        if (number == _shardCount)
        {
            OpenShard(number);
            Volatile.Write(ref _shardCount, number + 1);
        }

        // What a new thread takes is no coming back.
        ShardAt(number)->Runs.Idle.PurgedEarly = 0;
        return ShardAt(number);
    }

    [MethodImpl(AggressiveInlining)]
    public Shard* ShardAt(int number) => &((PaddedShard*)Unsafe.AsPointer(ref _shards))[number].Shard;

    /// <summary>The next shard in use, or null.</summary>
    public Shard* After(Shard* shard) =>
        shard->Number + 1 < Volatile.Read(ref _shardCount) ? ShardAt(shard->Number + 1) : null;

    /// <summary>Frees slots of any shards, and takes each lock once. It reorders them.</summary>
    public void PutBack(Slot* first, Slot* end)
    {
        while (first != end)
            end = ShardAt(Chunks.Map.At(first->Address)->Shard)->PutBack(first, end);
    }

    private void Open(SharedHeap* heap, int shardLimit, int shardCount, int threadsServed)
    {
        Chunks.Heap = heap;
        Chunks.Map.Open();
        (_shardLimit, _shardCount, _threadsServed) = (shardLimit, shardCount, threadsServed);
        for (int number = 0; number < shardCount; number++)
            OpenShard(number);
    }

    private void OpenShard(int number) =>
        ShardAt(number)->Open((ChunkSource*)Unsafe.AsPointer(ref Chunks), (byte)number);

    private void DisposeTables()
    {
        for (Shard* shard = First; shard != null; shard = After(shard))
            shard->Runs.Tables.Dispose();
    }

    /// <summary>Keeps each shard's lock off the cache line of what lies before it.</summary>
    private struct PaddedShard
    {
        public Padding Padding;
        public Shard Shard;
    }

    [InlineArray((int)Bytes.CacheLine)]
    private struct Padding
    {
        private byte _first;
    }

    [InlineArray(MostShards)]
    private struct Shards
    {
        private PaddedShard _first;
    }
}
