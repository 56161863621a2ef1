using System.Numerics;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Heap;

namespace MallocShim.Core.Entry.Process;

/// <summary>
/// The part of a thread's state that other threads may read. Unlike thread-local storage, it outlives the thread.
/// </summary>
internal unsafe struct ThreadRecord
{
    /// <summary>The record's index plus 1. It selects the thread's cache in every heap.</summary>
    public nuint Number;

    /// <summary>The thread's heap for <c>ts_malloc_nolock</c>, if any.</summary>
    public ThreadHeap* Heap;

    public ThreadIdentity Identity;

    /// <summary>
    /// Whether the thread is in a call that has passed the <see cref="ForkBarrier"/>. Only the thread writes it.
    /// </summary>
    public bool IsInCall;
}

/// <summary>
/// Gives each running thread the free record with the lowest number. So a new thread takes over all the caches of one
/// that has ended, and no heap has to be told when threads start or end.
/// </summary>
/// <remarks>
/// A thread whose first call comes after its last destructor never releases its record. So before a record is added, a
/// few are checked, round-robin, for a thread that has ended. That keeps the records within about twice the peak number
/// of threads.
/// </remarks>
internal unsafe struct ThreadRecords
{
    private const int HoldersAskedAbout = 4;

    public FutexLock Lock;

    private SideMemory _memory;
    private SideList<nint> _records;

    // A bit for each record that a thread holds.
    private SideList<ulong> _taken;

    private nuint _nextToAskAbout;

    /// <summary>Gives null if there is no memory.</summary>
    public ThreadRecord* Take()
    {
        using var held = Lock.Enter();
        nuint index = LowestFree();
        if (index == _records.Count && FindAbandoned() is var left && left != null)
            return Open(left, left->Heap);
        if (index == _records.Count && !TryAdd())
            return null;

        _taken.Items[index / 64] |= BitOf(index);
        return Open(At(index), null);
    }

    public void Release(ThreadRecord* record)
    {
        using var held = Lock.Enter();
        Invariant.Holds(IsTaken(record->Number - 1), "a record is released once"u8);
        _taken.Items[(record->Number - 1) / 64] &= ~BitOf(record->Number - 1);
    }

    /// <summary>Call it in a forked child, where no other thread runs. The caller's own record may be null.</summary>
    public readonly void ReleaseAllBut(ThreadRecord* own)
    {
        Bytes.Clear(_taken.Items, Bytes.Between(_taken.Items, _taken.End));
        if (own != null)
            _taken.Items[(own->Number - 1) / 64] = BitOf(own->Number - 1);
    }

    /// <summary>Waits until each thread has been seen outside a call. The caller holds the lock.</summary>
    public readonly void AwaitCalls()
    {
        Lock.AssertHeld("the caller holds the records' lock"u8);
        for (nuint index = 0; index < _records.Count; index++)
        {
            while (IsTaken(index) && Volatile.Read(ref At(index)->IsInCall))
                Clock.Nap();
        }
    }

    public bool HasLivingThread()
    {
        using var held = Lock.Enter();
        nuint index = 0;
        while (index < _records.Count && (!IsTaken(index) || At(index)->Identity.HasEnded))
            index++;
        return index < _records.Count;
    }

    private static ulong BitOf(nuint index) => 1UL << (int)index;

    private static ThreadRecord* Open(ThreadRecord* record, ThreadHeap* heap)
    {
        *record = new ThreadRecord { Number = record->Number, Heap = heap };
        return record;
    }

    private readonly ThreadRecord* At(nuint index) => (ThreadRecord*)_records.Items[index];

    private readonly bool IsTaken(nuint index) => (_taken.Items[index / 64] & BitOf(index)) != 0;

    private readonly nuint LowestFree()
    {
        for (nuint word = 0; word < _taken.Count; word++)
        {
            if (_taken.Items[word] != ulong.MaxValue)
                return (64 * word) + (uint)BitOperations.TrailingZeroCount(~_taken.Items[word]);
        }
        return _records.Count;
    }

    /// <summary>
    /// Checks a few records for one whose thread has ended; or returns null. Call it only if every record is taken.
    /// </summary>
    private ThreadRecord* FindAbandoned()
    {
        for (nuint asked = 0; asked < Math.Min(HoldersAskedAbout, _records.Count); asked++)
        {
            ThreadRecord* record = At(_nextToAskAbout++ % _records.Count);
            if (record->Identity.HasEnded)
                return record;
        }
        return null;
    }

    private bool TryAdd()
    {
        if (!_records.MakeRoom(ref _memory) || !_taken.MakeRoom(ref _memory))
            return false;
        var record = (ThreadRecord*)_memory.Take((nuint)sizeof(ThreadRecord));
        if (record == null)
            return false;

        if (_records.Count % 64 == 0)
            _taken.Append();
        *_records.Append() = (nint)record;
        record->Number = _records.Count;
        return true;
    }
}
