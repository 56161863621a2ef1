using System.Numerics;
using MallocShim.Core.Support;

namespace MallocShim.Core.Process;

/// <summary>
/// Gives each running thread the lowest free number from 1. A number stands for a cache in every heap, so a new thread
/// takes over all the caches of one that has ended, and no heap needs to hear of either.
/// </summary>
internal unsafe struct ThreadNumbers
{
    public FutexLock Lock;

    private SideMemory _memory;
    private SideList<ulong> _taken;

    // No word before this one has a free bit.
    private nuint _lowestWord;

    // From the address of each thread's storage to its number.
    private AddressMap _holders;

    /// <summary>Gives 0 if there is no memory.</summary>
    public nuint Take(void* thread)
    {
        using var held = Lock.Enter();

        // A thread whose first call came after its last destructor kept its number. Its storage is now the caller's.
        AddressMap.Entry* earlier = _holders.Find(thread);
        if (earlier != null)
            return earlier->Size;
        if (!_holders.MakeRoom(ref _memory) || !_taken.MakeRoom(ref _memory))
            return 0;

        while (_lowestWord < _taken.Count && _taken.Items[_lowestWord] == ulong.MaxValue)
            _lowestWord++;
        ulong* word = _lowestWord < _taken.Count ? _taken.Items + _lowestWord : _taken.Append();
        nuint number = (64 * _lowestWord) + (uint)BitOperations.TrailingZeroCount(~*word) + 1;
        *word |= *word + 1;
        _holders.Add(thread, number);
        return number;
    }

    public void Release(void* thread)
    {
        using var held = Lock.Enter();
        AddressMap.Entry* holder = _holders.Find(thread);
        if (holder != null)
            Release(holder);
    }

    /// <summary>In a forked child, where no other thread runs.</summary>
    public void ReleaseAllBut(void* thread)
    {
        for (AddressMap.Entry* holder = _holders.First; holder < _holders.End; holder++)
        {
            // A removal may move another entry into this place.
            while (holder->Address != null && holder->Address != thread)
                Release(holder);
        }
    }

    private void Release(AddressMap.Entry* holder)
    {
        nuint bit = holder->Size - 1;
        _taken.Items[bit / 64] &= ~(1UL << (int)bit);
        _lowestWord = Math.Min(_lowestWord, bit / 64);
        _holders.Remove(holder);
    }
}
