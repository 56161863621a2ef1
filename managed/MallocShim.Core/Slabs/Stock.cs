using System.Diagnostics.CodeAnalysis;
using MallocShim.Core.Os;

namespace MallocShim.Core.Slabs;

/// <summary>
/// The slabs that one cache owns. Use it only inside that cache's gate, as its owner or as a visitor.
/// </summary>
internal unsafe struct Stock
{
    // Empty slabs that are kept, so that a loop does not take the heap's lock on every turn.
    private const nuint SpareAllowance = 2 * Bytes.MiB;

    private ThreadCache* _cache;
    private nuint _spareBytes;

    // Set from when the spares overflow until a slab is next needed. The program is letting go of its memory, and
    // any spare might be what keeps the heap from shrinking.
    private bool _isShedding;

    private PerClass<Shelf> _shelves;

    private readonly SlabPool* Pool => _cache->Pool;

    public readonly bool HasSpares => _spareBytes != 0;

    public void Open(ThreadCache* cache) => _cache = cache;

    [UnscopedRef]
    public ref Shelf ShelfOf(SizeClass sizeClass) => ref _shelves.At(sizeClass);

    /// <summary>Slots for a bin, from the cheapest place that has any. Empty if memory has run out.</summary>
    public Chain TakeSlots(SizeClass sizeClass)
    {
        Chain posted = _cache->Inbox.Take(sizeClass);
        if (!posted.IsEmpty)
            return posted;

        ref Shelf shelf = ref ShelfOf(sizeClass);
        if (shelf.Open.First == null && !Restock(ref shelf, sizeClass))
            return default;

        Slab* slab = shelf.Open.First;
        Chain chain = slab->TakeSlots();
        if (!slab->HasSlots)
            shelf.Open.Remove(slab);
        return chain;
    }

    /// <summary>Returns a slot to its slab, which this cache owns.</summary>
    public void Put(Slab* slab, Slot* slot)
    {
        ref Shelf shelf = ref ShelfOf(slab->Class);
        if (!slab->HasSlots)
            shelf.Open.Append(slab);
        slab->Put(slot);
        if (slab->Out != 0)
            return;

        shelf.Open.Remove(slab);
        _isShedding |= _spareBytes + slab->Span > SpareAllowance;
        if (_isShedding)
        {
            DissolveSpares();
            Dissolve(ref shelf, slab);
            return;
        }

        slab->Rewind();
        shelf.Spare.Append(slab);
        _spareBytes += slab->Span;
    }

    /// <summary>Returns a list of slots to their slabs. A slab may have changed owner since its slot set out.</summary>
    public void PutAll(Slot* first)
    {
        for (Slot* slot = first, next; slot != null; slot = next)
        {
            next = slot->Next;
            Granule* granule = SlabMap.SlabAt(slot);
            if (granule->Owner == _cache)
                Put(granule->Slab, slot);
            else
                ThreadCache.SendAlone(slot, granule);
        }
    }

    /// <summary>Returns the slots in the inbox to their slabs. It stops in time even if others keep posting.</summary>
    public void CollectPost()
    {
        long allowance = 2 * _cache->Inbox.Bytes;
        for (nuint index = 0; index < SizeClass.Count && allowance > 0; index++)
        {
            var sizeClass = new SizeClass(index);
            while (allowance > 0 && _cache->Inbox.Take(sizeClass) is { IsEmpty: false } batch)
            {
                allowance -= batch.Count * (long)sizeClass.BlockSize;
                PutAll(batch.First);
            }
        }
    }

    /// <summary>Gives every empty slab back to the heap.</summary>
    public void DissolveSpares()
    {
        for (nuint index = 0; index < SizeClass.Count && HasSpares; index++)
        {
            ref Shelf shelf = ref ShelfOf(new SizeClass(index));
            while (shelf.Spare.First != null)
                Dissolve(ref shelf, TakeSpare(ref shelf));
        }
    }

    /// <summary>Gives up a slab that has slots to give, for another cache to own; or null.</summary>
    public Slab* Surrender(SizeClass sizeClass)
    {
        ref Shelf shelf = ref ShelfOf(sizeClass);
        Slab* slab = shelf.Open.First;
        if (slab != null)
        {
            shelf.Open.Remove(slab);
            shelf.Capacity -= slab->Capacity;
        }
        return slab;
    }

    private bool Restock(ref Shelf shelf, SizeClass sizeClass)
    {
        _isShedding = false;
        if (shelf.Spare.First != null)
        {
            shelf.Open.Append(TakeSpare(ref shelf));
            return true;
        }

        Slab* slab = Pool->Caches.TakeAbandonedSlab(sizeClass, _cache);
        if (slab == null)
            slab = Pool->Cut(sizeClass, (nuint)shelf.Capacity * sizeClass.BlockSize, _cache);
        if (slab == null)
            return false;

        shelf.Open.Append(slab);
        shelf.Capacity += slab->Capacity;
        return true;
    }

    private Slab* TakeSpare(ref Shelf shelf)
    {
        Slab* slab = shelf.Spare.First;
        shelf.Spare.Remove(slab);
        _spareBytes -= slab->Span;
        return slab;
    }

    private readonly void Dissolve(ref Shelf shelf, Slab* slab)
    {
        shelf.Capacity -= slab->Capacity;
        Pool->Dissolve(slab);
    }
}
