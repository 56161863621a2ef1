using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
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
    private const nuint UsualOffset = 32, FillBefore = 12, LeastFillAfter = 8;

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
        var header = (Header*)(size <= Block.MaxRequest && alignment <= Block.MaxRequest
            ? _allocator->Allocate(cache, CarrierSize(offset, size), alignment, zeroed)
            : null);
        if (header == null)
            return null;
        _liveBytes += CarrierSize(offset, size);
        return header->Open(offset, size, stack);
    }

    /// <summary>
    /// Resizes a live block by reallocating its carrier, so that a block that grows in steps is not copied each time.
    /// </summary>
    public void* Resize(ThreadCache* cache, void* block, nuint size, uint stack)
    {
        Header* header = HeaderOf(block);
        nuint oldSize = header->CarrierSize;
        header->Wipe();
        _allocator->Reallocate(cache, header, CarrierSize(UsualOffset, size), Block.Alignment, out void* carrier);
        if (carrier == null)
        {
            header->Seal();
            return null;
        }

        _liveBytes += CarrierSize(UsualOffset, size) - oldSize;
        return ((Header*)carrier)->Open(UsualOffset, size, stack);
    }

    /// <summary>
    /// The record of the block that starts at an address, or the default. It does not need the guard's lock.
    /// </summary>
    /// <param name="pointer">Any address.</param>
    /// <param name="mayLock">Whether it may take the heap's lock.</param>
    public readonly BlockRecord At(void* pointer, bool mayLock = true) =>
        HeaderOf(pointer, mayLock) is var header && header != null ? header->Record : default;

    /// <summary>
    /// Whether <see cref="Resize"/> is safe. It is not for a large alignment, which a moved carrier would lose, nor for
    /// a damaged red zone, which refilling would hide.
    /// </summary>
    public readonly bool CanResize(void* block) =>
        HeaderOf(block) is var header && header->Offset == UsualOffset && !header->Check().Exists;

    /// <summary>
    /// Frees a live block, unless its red zones are damaged. The finding, if any, is about this block or one that
    /// leaves the quarantine to make room.
    /// </summary>
    public Finding Free(ThreadCache* cache, void* block, uint stack, nuint quarantineLimit)
    {
        Header* header = HeaderOf(block);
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
            var oldest = (Header*)_quarantine.Oldest;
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

    private static nuint CarrierSize(nuint offset, nuint size) =>
        offset + Bytes.RoundUp(size + LeastFillAfter, Block.Alignment);

    /// <summary>
    /// A block's header, or null. It tries each offset that the pointer's alignment allows, and reads nothing until the
    /// allocator confirms that a live carrier starts there.
    /// </summary>
    private readonly Header* HeaderOf(void* pointer, bool mayLock = true)
    {
        for (nuint offset = UsualOffset; offset < (nuint)pointer; offset *= 2)
        {
            var header = (Header*)((byte*)pointer - offset);
            nuint room = _allocator->UsableSize(header, mayLock);
            if (room != 0)
                return room > offset && header->IsSealed && header->Offset == offset ? header : null;
            if ((nuint)pointer % (2 * offset) != 0)
                break;
        }
        return null;
    }

    private readonly void Release(ThreadCache* cache, Header* header)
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

        // The last page that was found readable. The program may have closed any of its own.
        private byte* _readable;

        public bool Visit(void* payload, nuint size, bool isFree)
        {
            var header = (Header*)payload;
            if (isFree || size <= UsualOffset || !IsReadable(header) || !IsReadable((byte*)(header + 1) - 1)
                || !header->IsSealed)
            {
                return true;
            }

            if (Bytes.Between(payload, Address) < size)
                Holder = header->Record;
            if (!Damage.Exists && IsReadable(header->Record.Start - 1) && IsReadable(header->Record.End)
                && IsReadable((byte*)header + header->CarrierSize - 1))
            {
                Damage = header->Check();
            }
            return true;
        }

        private bool IsReadable(void* address)
        {
            byte* page = Bytes.RoundDown((byte*)address, Pages.Size);
            if (page != _readable && !Kernel.IsReadable((int*)page))
                return false;
            _readable = page;
            return true;
        }
    }

    /// <summary>
    /// The start of a carrier. The program can overwrite it, so it is trusted only if its seal, a checksum, matches.
    /// </summary>
    private struct Header
    {
        private const int ShiftBits = 8;

        // The block's size in the high bits, and the logarithm of its offset in the low byte.
        private nuint _sizeAndShift;
        private uint _allocatedBy;
        private uint _freedBy;
        private uint _seal;

        public readonly nuint Offset => (nuint)1 << (byte)_sizeAndShift;

        public readonly nuint CarrierSize => FilledBlocks.CarrierSize(Offset, _sizeAndShift >> ShiftBits);

        public readonly bool IsSealed => _seal == RightSeal;

        public readonly BlockRecord Record => new()
        {
            Start = Address + Offset,
            Size = _sizeAndShift >> ShiftBits,
            AllocatedBy = _allocatedBy,
            FreedBy = _freedBy,
        };

        private readonly byte* Address => (byte*)Unsafe.AsPointer(in this);

        private readonly uint RightSeal =>
            (uint)(Hash.Mix(Hash.Mix((ulong)Address + _allocatedBy, _freedBy), _sizeAndShift) >> 32) | 1;

        /// <returns>The block.</returns>
        public void* Open(nuint offset, nuint size, uint stack)
        {
            _sizeAndShift = (size << ShiftBits) | nuint.Log2(offset);
            (_allocatedBy, _freedBy) = (stack, 0);
            Seal();
            Fill.Write(Address + offset - FillBefore, Address + offset);
            Fill.Write(Address + offset + size, Address + CarrierSize);
            return Address + offset;
        }

        public void NoteFreed(uint stack)
        {
            _freedBy = stack;
            Seal();
        }

        public void Seal() => _seal = RightSeal;

        public void Wipe() => _seal = 0;

        public readonly Finding CheckIfReadable() =>
            Fill.IsReadable(Record.Start - FillBefore, Address + CarrierSize) ? Check() : default;

        public readonly Finding Check()
        {
            BlockRecord block = Record;
            return block.IsFreed && Fill.FirstChanged(block.Start, block.End) is var changed && changed != null
                ? new Finding(Touch.EarlierWrite, changed, block)
                : Fill.CheckAround(block, block.Start - FillBefore, Address + CarrierSize);
        }
    }
}
