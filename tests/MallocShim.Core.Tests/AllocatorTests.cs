using System.Runtime.InteropServices;
using MallocShim.Core.Base.Memory;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Fast.Slabs;
using MallocShim.Core.Heaps.Allocation;
using MallocShim.Core.Heaps.Inspection;

namespace MallocShim.Core.Tests;

/// <summary>
/// Every kind of call, at random, on a whole allocator: slabs, aligned blocks, resizing and mappings.
/// </summary>
[Parallelizable(ParallelScope.All)]
internal sealed unsafe class AllocatorTests
{
    [Test]
    public void BlocksKeepTheirBytesAndTheHeapStaysWhole(
        [Range(0u, HeapOptions.Fast)] uint policy,
        [Values(0u, HeapOptions.HandOutTail, HeapOptions.GrowExactly)] uint flags)
    {
        var random = new Random((int)((policy * 4) + flags));
        var allocator = (Allocator*)NativeMemory.AllocZeroed((nuint)sizeof(Allocator));
        allocator->Open(
            new HeapOptions { PolicyNumber = policy, Flags = flags, SplitThreshold = flags * 40 },
            SourceRule.MappingsOnly,
            allowHugePages: true);
        ThreadCache* cache = allocator->CacheFor(1);

        var live = new Held[500];
        for (int step = 0; step < 8000; step++)
        {
            ref Held held = ref live[random.Next(live.Length)];
            int size = 1 + random.Next(1 << random.Next(1, random.Next(100) == 0 ? 23 : 15));
            held = held.Address == 0
                ? Create(allocator, size, random)
                : random.Next(3) == 0 ? Resize(allocator, held, size) : Free(allocator, held);
            if (random.Next(500) == 0)
                allocator->Purger.Trim(cache, pad: (nuint)random.Next(2) << 16);
            if (step % 200 == 0)
            {
                Assert.That(
                    TestHeap.Decode(Inspector.Verify(ref *allocator, cache).Description), Is.Empty, $"step {step}");
                Inspector.Read(ref *allocator, cache, out Statistics now);
                Assert.That((int)now.LiveBlocks, Is.EqualTo(live.Count(block => block.Address != 0)), $"step {step}");
            }
        }

        foreach (Held held in live.Where(held => held.Address != 0))
            Free(allocator, held);

        allocator->Purger.Trim(cache, pad: 0);
        Inspector.Read(ref *allocator, cache, out Statistics end);
        Assert.That((end.LiveBytes, end.Slabs, end.FreeBlocks), Is.EqualTo(((nuint)0, (nuint)0, end.Segments)));

        allocator->Caches.Dispose();
        allocator->Dispose();
        NativeMemory.Free(allocator);
    }

    /// <summary>Three caches stand for threads. Sizes drift, so that most blocks are guests.</summary>
    [Test]
    public void GuestsKeepTheirBytesAndTheHeapStaysWhole([Range(1, 3)] int seed)
    {
        var random = new Random(seed);
        var allocator = (Allocator*)NativeMemory.AllocZeroed((nuint)sizeof(Allocator));
        allocator->Open(new HeapOptions { PolicyNumber = HeapOptions.Fast }, SourceRule.MappingsOnly, false);
        List<Held> live = [];
        (long bytes, int mostHosts) = (0, 0);
        for (int turn = 0; turn < 12; turn++)
        {
            int mean = 100 << random.Next(7);
            for (long added = 0; added < 3 << 20; added += live[^1].Size, bytes += live[^1].Size)
            {
                for (; bytes > 4 << 20; live.RemoveAt(live.Count - 1))
                {
                    int victim = random.Next(live.Count);
                    bytes -= live[victim].Size;
                    Free(allocator, live[victim], thread: (nuint)random.Next(1, 4));
                    live[victim] = live[^1];
                }
                Held held = Create(allocator, 1 + random.Next(2 * mean), random, thread: (nuint)(turn % 3) + 1);
                live.Add(random.Next(10) == 0 ? Resize(allocator, held, 1 + random.Next(2 * mean)) : held);
            }

            if (turn % 4 == 3)
                allocator->Purger.Trim(null, pad: 0);
            Assert.That(TestHeap.Decode(Inspector.Verify(ref *allocator, null).Description), Is.Empty, $"turn {turn}");
            Inspector.Read(ref *allocator, null, out Statistics now);
            Assert.That((int)now.LiveBlocks, Is.EqualTo(live.Count), $"turn {turn}");
            mostHosts = Math.Max(mostHosts, CountHosts(ref allocator->Caches.Slabs->Heap));
        }

        live.ForEach(held => Free(allocator, held));
        allocator->Purger.Trim(null, pad: 0);
        Inspector.Read(ref *allocator, null, out Statistics end);
        Assert.That((end.LiveBytes, end.Slabs, mostHosts > 10), Is.EqualTo(((nuint)0, (nuint)0, true)));

        allocator->Caches.Dispose();
        allocator->Dispose();
        NativeMemory.Free(allocator);
    }

    [Test]
    public void OneCallDrainsFewCachesAndLaterCallsDrainTheRest()
    {
        var allocator = (Allocator*)NativeMemory.AllocZeroed((nuint)sizeof(Allocator));
        allocator->Open(new HeapOptions { PolicyNumber = HeapOptions.Fast }, SourceRule.MappingsOnly, false);
        nint[] caches = [.. Enumerable.Range(1, 1000).Select(thread => (nint)allocator->CacheFor((nuint)thread))];
        foreach (nint cache in caches)
        {
            var order = new SlotOrder(new SizeClass(0), 1, 16, fresh: null);
            Assert.That(((ThreadCache*)cache)->Refill(ref order) != null);
        }

        Sweep sweep = default;
        sweep.Ask(SweepDepth.Periodic);
        int left = caches.Length;
        while (sweep.HasWork)
        {
            long work = PurgeRule.WorkPerCall;
            using (allocator->Caches.Lock.Enter())
                sweep.Continue(ref allocator->Caches, null, keptForTables: 0, ref work);
            int before = left;
            left = caches.Count(cache => ((ThreadCache*)cache)->HasSlots);
            Assert.That(before - left, Is.AtMost(32));
        }
        Assert.That(left, Is.Zero);

        allocator->Caches.Dispose();
        allocator->Dispose();
        NativeMemory.Free(allocator);
    }

    private static int CountHosts(ref PageHeap heap)
    {
        int count = 0;
        for (Run* run = heap.After(null); run != null; run = heap.After(run))
            count += run->IsSlab && Slab.Of(run->Granule)->Host != null ? 1 : 0;
        return count;
    }

    private static Held Create(Allocator* allocator, int size, Random random, nuint thread = 1)
    {
        nuint alignment = random.Next(8) == 0 ? (nuint)32 << random.Next(12) : 16;
        bool zeroed = random.Next(4) == 0;
        var held =
            new Held((nuint)allocator->Allocate(allocator->CacheFor(thread), (nuint)size, alignment, zeroed), size, 0);
        Assert.That(
            held.Address % alignment == 0 && allocator->UsableSize((void*)held.Address) >= (nuint)size
                && (!zeroed || held.IsIntact));
        return held.Filled((byte)random.Next(1, 256));
    }

    private static Held Resize(Allocator* allocator, Held held, int size)
    {
        Assert.That(
            allocator->Reallocate(allocator->CacheFor(1), (void*)held.Address, (nuint)size, 16, out void* moved) != 0);
        Assert.That(new Held((nuint)moved, Math.Min(size, held.Size), held.Value).IsIntact);
        return new Held((nuint)moved, size, 0).Filled(held.Value);
    }

    private static Held Free(Allocator* allocator, Held held, nuint thread = 1)
    {
        ThreadCache* cache = allocator->CacheFor(thread);
        Assert.That((held.IsIntact, allocator->TryFree(cache, (void*)(held.Address + 8))), Is.EqualTo((true, false)));
        Assert.That(
            (allocator->TryFree(cache, (void*)held.Address), allocator->TryFree(cache, (void*)held.Address)),
            Is.EqualTo((true, false)));
        return default;
    }

    private readonly record struct Held(nuint Address, int Size, byte Value)
    {
        public bool IsIntact => !Bytes.ContainsAnyExcept(Value);

        private Span<byte> Bytes => new((void*)Address, Size);

        public Held Filled(byte value)
        {
            Bytes.Fill(value);
            return this with { Value = value };
        }
    }
}
