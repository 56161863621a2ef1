using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Os;

namespace MallocShim.Core.Slabs;

/// <summary>
/// Where the fast policy meets the heap: slabs are cut from it by best fit, and dissolve back into it, so that memory
/// freed in one size can serve any other. The heap's lock guards everything here but <see cref="Caches"/>.
/// </summary>
internal unsafe struct SlabPool
{
    private const nuint UsualSpan = 64 * Bytes.KiB;
    private const nuint WidestSpan = 256 * Bytes.KiB;

    public CacheRegistry Caches;

    private SharedHeap* _heap;
    private Slab* _unusedDescriptors;
    private nuint _nextTidy;

    public readonly ref SharedHeap Heap => ref *_heap;

    public nuint SlabCount { get; private set; }

    /// <summary>The bytes of the heap's blocks that are slabs.</summary>
    public nuint SlabBytes { get; private set; }

    /// <summary>The slots of all slabs, whether free or not.</summary>
    public SlotCount Capacity;

    /// <summary>The cache of a pool whose users take turns under a lock; null where each thread has its own.</summary>
    public ThreadCache* OnlyCache { get; private set; }

    public void Open(SharedHeap* heap) => _heap = heap;

    /// <summary>Makes <see cref="OnlyCache"/>, which stays null if there is no memory for it.</summary>
    public void OpenOnlyCache()
    {
        var self = (SlabPool*)Unsafe.AsPointer(ref this);
        OnlyCache = Caches.Adopt(self, self);
    }

    /// <summary>Forgets every slab and cache, before the heap goes.</summary>
    public void Dispose()
    {
        ref Segments segments = ref Heap.Blocks.Space.Segments;
        for (Segment* segment = segments.First; SlabCount != 0 && segment < segments.End; segment++)
            SlabMap.Erase(segment->Start, segment->End, OnlyCache);
        Caches.Dispose();
    }

    /// <summary>
    /// Makes a slab, or gives null. A cache's slabs start small and grow with what it already has of the class.
    /// </summary>
    public Slab* Cut(SizeClass sizeClass, nuint bytesOwned, ThreadCache* owner)
    {
        nuint slotSize = sizeClass.BlockSize;
        nuint wanted = Math.Min(bytesOwned / 2, Math.Min(Math.Max(16 * slotSize, UsualSpan), WidestSpan));

        // The next block's header takes the last bytes, so that slabs lie end to end and stay aligned.
        nuint span = Bytes.RoundUp(Math.Max(wanted, slotSize + Block.HeaderSize), Granule.Size);
        nuint capacity = (span - Block.HeaderSize) / slotSize;
        span = Bytes.RoundUp((capacity * slotSize) + Block.HeaderSize, Granule.Size);

        using var held = Heap.Lock.Enter();
        Slab* slab = TakeDescriptor();
        Block block = slab != null ? TakeBlock(span) : Block.None;
        if (!block.Exists)
        {
            ReturnDescriptor(slab);
            return null;
        }

        *slab = new Slab
        {
            Start = block.Payload,
            Span = span,
            Class = sizeClass,
            SlotSize = (int)slotSize,
            Capacity = (int)capacity,
        };
        SlabMap.Assign(slab, owner);
        SlabCount++;
        SlabBytes += block.Size;
        Capacity.Add(sizeClass, slab->Capacity);
        return slab;
    }

    /// <summary>Gives an empty slab back to the heap.</summary>
    public void Dissolve(Slab* slab)
    {
        using var held = Heap.Lock.Enter();
        var block = Block.OfPayload(slab->Start);
        SlabMap.Erase(slab);
        SlabCount--;
        SlabBytes -= block.Size;
        Capacity.Add(slab->Class, -slab->Capacity);
        ReturnDescriptor(slab);
        Heap.Release(block);
    }

    /// <summary>
    /// Each time the heap has grown by a sixteenth, looks for memory that caches are sitting on. The size is read
    /// without the lock: a stale value only moves the moment.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public void TidyIfDue(ThreadCache* caller)
    {
        if (Heap.Blocks.Space.Size > _nextTidy)
            TidyAfterGrowth(caller);
    }

    /// <summary>Gives the heap every slab that is empty, or would be but for the post and the caller's bins.</summary>
    public void Tidy(ThreadCache* caller) => Caches.VisitAll(caller).Dispose();

    [MethodImpl(NoInlining)]
    private void TidyAfterGrowth(ThreadCache* caller)
    {
        nuint size = Heap.Blocks.Space.Size;
        bool isFirst = _nextTidy == 0;
        _nextTidy = size + Math.Max(size / 16, 2 * Bytes.MiB);
        if (isFirst)
            return;

        if (caller != null)
            caller->Flush();
        Caches.CollectWithoutWaiting(caller);
    }

    private readonly Block TakeBlock(nuint span)
    {
        Block block = Heap.Blocks.Allocate(Heap.Policy, span, Granule.Size, Heap.Growth);
        if (!block.Exists)
            return block;
        if (!SlabMap.Cover(block.Payload, span))
        {
            Heap.Release(block);
            return Block.None;
        }

        block.MarkSlab();
        return block;
    }

    private Slab* TakeDescriptor()
    {
        Slab* slab = _unusedDescriptors;
        if (slab == null)
            return (Slab*)Heap.Blocks.Space.SideMemory.Take((nuint)sizeof(Slab));
        _unusedDescriptors = slab->Next;
        return slab;
    }

    private void ReturnDescriptor(Slab* slab)
    {
        if (slab == null)
            return;
        slab->Next = _unusedDescriptors;
        _unusedDescriptors = slab;
    }
}
