using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>
/// A profile's records in memory: in the order in which they were added, and by key. A record stays where it is until
/// the whole list is disposed. The caller holds the profiler's lock.
/// </summary>
internal unsafe struct RecordList
{
    public const ulong NoKey = 0;

    /// <summary>
    /// The size of the zero word after each record. In the file it follows only the last. Rewriting a record never
    /// reaches it, so a truncated file stays too short, and is noticed.
    /// </summary>
    public const nuint EndMark = sizeof(long);

    private SideMemory _memory;
    private AddressMap _byKey;
    private Entry* _last, _firstChanged, _lastChanged;

    public Entry* First { get; private set; }

    /// <summary>The bytes that the records take in a file.</summary>
    public nuint Size { get; private set; }

    public readonly nuint TableBytes => _memory.Size;

    public static RecordHeader* RecordOf(Entry* entry) => (RecordHeader*)(entry + 1);

    /// <returns>Null if no record has the key.</returns>
    public readonly RecordHeader* Find(ulong key)
    {
        AddressMap.Entry* known = _byKey.Find((void*)key);
        return known != null ? (RecordHeader*)known->Value : null;
    }

    /// <summary>Adds a record that is zero after its header. Returns null if memory has run out.</summary>
    public RecordHeader* Add(RecordKind kind, nuint size, ulong key)
    {
        size = Bytes.RoundUp(size, sizeof(long));
        var entry = (Entry*)(_byKey.MakeRoom(ref _memory) ? _memory.Take((nuint)sizeof(Entry) + size + EndMark) : null);
        if (entry == null)
            return null;

        if (First == null)
            First = entry;
        else
            _last->Next = entry;
        _last = entry;
        Size += size;
        RecordHeader* record = RecordOf(entry);
        *record = new RecordHeader { Kind = kind, Size = size };
        if ((entry->Key = key) != NoKey)
            _byKey.Add((void*)key, (nuint)record);
        return record;
    }

    /// <summary>
    /// Queues a record for the next flush. Records are written in this order, so an object precedes the stacks that
    /// refer to it.
    /// </summary>
    public void NoteChanged(RecordHeader* record)
    {
        Entry* entry = (Entry*)record - 1;
        if (entry->IsChanged)
            return;
        entry->IsChanged = true;
        entry->NextChanged = null;
        if (_firstChanged == null)
            _firstChanged = entry;
        else
            _lastChanged->NextChanged = entry;
        _lastChanged = entry;
    }

    /// <summary>Takes the first record out of that queue. Returns null if it is empty.</summary>
    public Entry* TakeChanged()
    {
        Entry* entry = _firstChanged;
        if (entry != null)
        {
            entry->IsChanged = false;
            _firstChanged = entry->NextChanged;
        }
        return entry;
    }

    public void Dispose() => _memory.Dispose();

    /// <summary>The bookkeeping that precedes each record in memory. It is not written to the file.</summary>
    public struct Entry
    {
        public Entry* Next;
        public Entry* NextChanged;
        public ulong Key;

        /// <summary>
        /// The record's offset in the file. Valid only if <see cref="FileNumber"/> is the current file's.
        /// </summary>
        public nuint Offset;
        public uint FileNumber;
        public bool IsChanged;
    }
}
