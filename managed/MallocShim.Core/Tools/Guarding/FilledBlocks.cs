using MallocShim.Core.Base.Os;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Heaps.Allocation;
using MallocShim.Core.Heaps.Inspection;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>
/// Blocks that are checked by red zones, and so cost no pages. Each lies inside an ordinary block, its <i>carrier</i>:
/// <code>
///   | header | unused, for a large alignment | red zone | the block | red zone |
/// </code>
/// A freed block is filled too, and waits in a quarantine. So a bad write is found at the free, when the block leaves
/// the quarantine, or at exit; a bad read is not found. The caller holds the guard's lock, except for <see cref="At"/>.
/// </summary>
internal unsafe struct FilledBlocks
{
    private const nuint UsualOffset = 32;

    // A larger block would push too many others out of the quarantine.
    private const nuint LargestQuarantined = Quarantine.MostBytes / 8;

    private Allocator* _allocator;
    private Quarantine _quarantine;

    // The bytes of the live blocks' carriers.
    private nuint _liveBytes;

    public void Open(Allocator* allocator) => _allocator = allocator;

    public void* Allocate(ThreadCache* cache, nuint size, nuint alignment, bool zeroed, uint stack)
    {
        nuint offset = Math.Max(UsualOffset, alignment);
        var header = (CarrierHeader*)(size <= Block.MaxRequest && alignment <= Block.MaxRequest
            ? _allocator->Allocate(cache, CarrierHeader.SizeFor(offset, size), alignment, zeroed)
            : null);
        if (header == null)
            return null;
        _liveBytes += CarrierHeader.SizeFor(offset, size);
        return header->Open(offset, size, stack, new Origin(Family.Malloc, alignment));
    }

    /// <summary>
    /// Resizes a live block by reallocating its carrier, so that a block that grows in steps is not copied each time.
    /// </summary>
    public void* Resize(ThreadCache* cache, void* block, nuint size, uint stack)
    {
        CarrierHeader* header = HeaderOf(block);
        nuint oldSize = header->CarrierSize;
        header->Wipe();
        _allocator->Reallocate(
            cache, header, CarrierHeader.SizeFor(UsualOffset, size), Block.Alignment, out void* carrier);
        if (carrier == null)
        {
            header->Seal();
            return null;
        }

        _liveBytes += CarrierHeader.SizeFor(UsualOffset, size) - oldSize;
        return ((CarrierHeader*)carrier)->Open(UsualOffset, size, stack, new Origin(Family.Malloc, Block.Alignment));
    }

    /// <summary>
    /// The record of the block that starts at an address, or the default. It does not need the guard's lock.
    /// </summary>
    /// <param name="pointer">Any address.</param>
    /// <param name="mayLock">Whether it may take the heap's lock.</param>
    public readonly BlockRecord At(void* pointer, bool mayLock = true) =>
        HeaderOf(pointer, mayLock) is var header && header != null ? header->Record : default;

    /// <summary>Records the family of a new block of the caller's own. It does not need the guard's lock.</summary>
    public readonly void SetFamily(void* block, nuint size, Family family, bool mayLock)
    {
        CarrierHeader* header = HeaderOf(block, mayLock);
        if (header != null)
            header->SetOrigin(header->Record.OriginBy(family, size));
    }

    /// <summary>
    /// Lists the live blocks, and the quarantine's tables. The caller holds all the allocator's locks.
    /// </summary>
    public readonly void List(HeapListing* listing)
    {
        listing->AddOwn(_quarantine.Tables);
        var lister = new Lister { Listing = listing };
        HeapWalk.Show(ref *_allocator, ref lister);
    }

    /// <summary>
    /// Whether <see cref="Resize"/> is safe. It is not for a large alignment, which a moved carrier would lose, nor for
    /// damage or a mismatch, which it would hide.
    /// </summary>
    public readonly bool CanResize(void* block) =>
        HeaderOf(block) is var header && header->Offset == UsualOffset
        && header->Record.Origin.Family == Family.Malloc && !header->Check().Exists;

    /// <summary>
    /// Frees a live block, unless its red zones are damaged. The finding, if any, is about this block or one that
    /// leaves the quarantine to make room.
    /// </summary>
    public Finding Free(ThreadCache* cache, void* block, uint stack, nuint quarantineLimit)
    {
        CarrierHeader* header = HeaderOf(block);
        if ((header->Record.MayBeProtected ? header->CheckIfReadable() : header->Check()) is { Exists: true } finding)
            return finding;

        _liveBytes -= header->CarrierSize;
        if (header->CarrierSize > LargestQuarantined || !_quarantine.TryOpen())
        {
            Release(cache, header);
        }
        else
        {
            header->NoteFreed(stack);
            Fill.Write(header->Record.Start, header->Record.End);
            _quarantine.Add(header, header->CarrierSize);
        }
        return Shorten(cache, quarantineLimit);
    }

    /// <summary>Frees the oldest blocks until the quarantine is within a limit, or one is found damaged.</summary>
    public Finding Shorten(ThreadCache* cache, nuint limit)
    {
        while (_quarantine.Exceeds(limit, _liveBytes))
        {
            var oldest = (CarrierHeader*)_quarantine.Oldest;
            _quarantine.RemoveOldest(oldest->IsSealed ? oldest->CarrierSize : 0);
            if (!oldest->IsSealed)
                return Explain(cache, oldest + 1, Touch.EarlierWrite);
            if (oldest->Check() is { Exists: true } late)
                return late;
            Release(cache, oldest);
        }
        return default;
    }

    /// <summary>Finds the first block, live or quarantined, whose fill has changed.</summary>
    public readonly Finding CheckAll(ThreadCache* cache) => Search(cache, null, out _);

    /// <summary>
    /// Diagnoses an address at which no block starts. The finding names the block that contains the address, if there
    /// is one. Otherwise a neighbour's overflow may have destroyed the header, so any damage in the heap is reported
    /// first.
    /// </summary>
    public readonly Finding Explain(ThreadCache* cache, void* address, Touch touch)
    {
        Finding damage = Search(cache, (byte*)address, out BlockRecord holder);
        if (!holder.Exists && damage.Exists)
            return damage;

        bool hasLostHeader = !holder.Exists && _allocator->UsableSize((byte*)address - UsualOffset) != 0;
        return new Finding(hasLostHeader ? Touch.EarlierWrite : touch, address, holder);
    }

    private static bool IsCarrier(CarrierHeader* header, nuint size, ref ReadablePages pages) =>
        size > UsualOffset && pages.Hold(header) && pages.Hold((byte*)(header + 1) - 1) && header->IsSealed;

    /// <summary>
    /// A block's header, or null. It tries each offset that the pointer's alignment allows, and reads nothing until the
    /// allocator confirms that a live carrier starts there.
    /// </summary>
    private readonly CarrierHeader* HeaderOf(void* pointer, bool mayLock = true)
    {
        for (nuint offset = UsualOffset; offset < (nuint)pointer; offset *= 2)
        {
            var header = (CarrierHeader*)((byte*)pointer - offset);
            nuint room = _allocator->UsableSize(header, mayLock);
            if (room != 0)
                return room > offset && header->IsSealed && header->Offset == offset ? header : null;
            if ((nuint)pointer % (2 * offset) != 0)
                break;
        }
        return null;
    }

    private readonly void Release(ThreadCache* cache, CarrierHeader* header)
    {
        header->Wipe();
        _allocator->TryFree(cache, header);
    }

    /// <summary>Walks the heap for the first damage, and for the block whose carrier holds an address.</summary>
    private readonly Finding Search(ThreadCache* cache, byte* address, out BlockRecord holder)
    {
        Searcher searcher;
        Bytes.Clear(&searcher, (nuint)sizeof(Searcher));
        searcher.Address = address;
        Inspector.Walk(ref *_allocator, cache, ref searcher);
        holder = searcher.Holder;
        return searcher.Damage;
    }

    private struct Searcher : IPayloadVisitor
    {
        public byte* Address;
        public BlockRecord Holder;
        public Finding Damage;

        private ReadablePages _pages;

        public bool Visit(void* payload, nuint size, bool isFree)
        {
            var header = (CarrierHeader*)payload;
            if (isFree || !IsCarrier(header, size, ref _pages))
                return true;

            if (Bytes.Between(payload, Address) < size)
                Holder = header->Record;
            if (!Damage.Exists && _pages.Hold(header->Record.Start - 1) && _pages.Hold(header->Record.End)
                && _pages.Hold((byte*)header + header->CarrierSize - 1))
            {
                Damage = header->Check();
            }
            return true;
        }
    }

    private struct Lister : IPayloadVisitor
    {
        public HeapListing* Listing;

        private ReadablePages _pages;

        public bool Visit(void* payload, nuint size, bool isFree)
        {
            var header = (CarrierHeader*)payload;
            if (isFree)
                return true;
            if (!IsCarrier(header, size, ref _pages))
                Listing->AddUnchecked(payload, size);
            else if (header->Record.IsLive)
                Listing->Add(header->Record);
            return true;
        }
    }

    /// <summary>Remembers the last page that was found readable. The program may have closed any of its own.</summary>
    private struct ReadablePages
    {
        private byte* _last;

        public bool Hold(void* address)
        {
            byte* page = Bytes.RoundDown((byte*)address, Pages.Size);
            if (page != _last && !Kernel.IsReadable((int*)page))
                return false;
            _last = page;
            return true;
        }
    }
}
