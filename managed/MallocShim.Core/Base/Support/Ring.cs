namespace MallocShim.Core.Base.Support;

/// <summary>The first field of an item that can be in a <see cref="Ring{T}"/>.</summary>
internal unsafe struct RingLinks
{
    public RingLinks* Previous;
    public RingLinks* Next;
}

/// <summary>
/// A circular, doubly linked list of items that begin with their <see cref="RingLinks"/>. A zeroed ring is empty.
/// </summary>
internal unsafe struct Ring<T>
    where T : unmanaged
{
    private RingLinks* _first;

    public readonly T* First => (T*)_first;

    /// <summary>Makes the first item the last.</summary>
    public void Rotate() => _first = _first->Next;

    /// <summary>The next item, or null after the last.</summary>
    public readonly T* After(T* item) => ((RingLinks*)item)->Next == _first ? null : (T*)((RingLinks*)item)->Next;

    [MethodImpl(AggressiveInlining)]
    public void Append(T* item)
    {
        var links = (RingLinks*)item;
        if (_first == null)
        {
            _first = links->Previous = links->Next = links;
            return;
        }

        links->Next = _first;
        links->Previous = _first->Previous;
        links->Previous->Next = _first->Previous = links;
    }

    [MethodImpl(AggressiveInlining)]
    public void Prepend(T* item)
    {
        Append(item);
        _first = (RingLinks*)item;
    }

    [MethodImpl(AggressiveInlining)]
    public void Remove(T* item)
    {
        var links = (RingLinks*)item;
        if (_first == links)
            _first = (RingLinks*)After(item);
        links->Previous->Next = links->Next;
        links->Next->Previous = links->Previous;
    }
}
