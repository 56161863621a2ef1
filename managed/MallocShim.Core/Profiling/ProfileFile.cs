using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Profiling;

/// <summary>
/// A profile's contents, and its file. The process updates a copy in memory, and <see cref="Flush"/> writes what
/// changed. Nothing is read back, so a damaged file cannot harm the process, and one that was truncated or lost is
/// simply written again. The caller holds the profiler's lock.
/// </summary>
/// <remarks>The file is not mapped, because a store to a truncated mapping would kill the program.</remarks>
internal unsafe struct ProfileFile
{
    private const ulong Magic = 0x53464F5250534D89; // 0x89, then "MSPROFS"
    private const uint Version = 2;
    private const nuint LargestFile = Bytes.GiB;

    // The size of the zero word after the last record. Rewriting a record never reaches it, so a truncated file stays
    // too short, and is noticed.
    private const nuint EndMark = sizeof(long);

    // A forked child copies its parent's stacks into its own file only once it has lived long enough for their size, so
    // that short-lived children write little.
    private const long InheritedAtOnce = 64 << 10, InheritedPerMillisecond = 1 << 10;

    private OutputFile _file;
    private Head* _head;
    private SideMemory _memory;
    private Entry* _first, _last, _firstChanged, _lastChanged;
    private nuint _recordBytes;
    private long _mayCopyAllAt;

    // Counts the files that this process and its ancestors have started, and so identifies the current one.
    private uint _fileNumber;
    private long _writtenCensus;

    /// <summary>False before it has been opened, and after it has stopped.</summary>
    public bool IsOn { get; private set; }

    public readonly Summary* Summary => &_head->Summary;

    public readonly Census* Census => &_head->Census;

    public readonly History* History => &_head->History;

    /// <summary>False while a forked child's file has only the stacks that the child has used.</summary>
    public readonly bool HasAllStacks => Summary->Milliseconds >= _mayCopyAllAt;

    public readonly nuint TableBytes => _memory.Size + (nuint)sizeof(Head);

    public void Open(OutputPath* path, nuint rate)
    {
        _file.Prepare(path, Magic, Version);
        if ((_head = (Head*)Pages.Map(Pages.RoundUp((nuint)sizeof(Head)))) == null)
            return;

        Summary->Size = (nuint)sizeof(Summary);
        Summary->Rate = rate;
        Summary->CensusOffset = OffsetOf(Census);
        Summary->HistoryOffset = OffsetOf(History);
        Summary->RecordsOffset = OffsetOf(History) + Profiling.History.SizeInFile;
        Summary->FramesOffset = (nuint)sizeof(SiteRecord);
        Summary->MillisecondsPerPoint = Profiling.History.FirstMillisecondsPerPoint;
        Summary->StartedAt = Clock.UnixNow;
        IsOn = true;
        Flush();
    }

    /// <summary>
    /// Call it in a forked child. The child's file is not created until its first change, since most children exec.
    /// </summary>
    public void Restart(long now)
    {
        long waitingTime = ((long)_recordBytes - InheritedAtOnce) / InheritedPerMillisecond;
        _mayCopyAllAt = waitingTime > 0 ? now + waitingTime : 0;
        _file.Restart();
    }

    /// <summary>Adds a zeroed record, which never moves. Returns null if the profile has stopped.</summary>
    public void* Add(RecordKind kind, nuint size)
    {
        size = Bytes.RoundUp(size, sizeof(long));
        _recordBytes += size;
        var entry = (Entry*)(IsOn ? _memory.Take((nuint)sizeof(Entry) + size + EndMark) : null);
        StopOnError(_recordBytes > LargestFile - Bytes.MiB ? Errno.FileTooLarge : entry == null ? Errno.NoMemory : 0);
        if (!IsOn)
            return null;

        if (_first == null)
            _first = entry;
        else
            _last->Next = entry;
        _last = entry;
        var record = (RecordHeader*)(entry + 1);
        *record = new RecordHeader { Kind = kind, Size = size };
        NoteChanged(record);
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

    /// <summary>
    /// Writes what has changed. The summary goes last, so a reader sees all of a new record or none of it.
    /// </summary>
    [MethodImpl(NoInlining)]
    public void Flush()
    {
        if (!IsOn || _file.IsInherited)
            return;
        if (!_file.IsIntact)
            StartFile();
        else if (Summary->IsPartial != 0 && HasAllStacks)
            WriteRecords(all: true);

        for (; _firstChanged != null; _firstChanged = _firstChanged->NextChanged)
        {
            _firstChanged->IsChanged = false;
            WriteRecord(_firstChanged);
        }

        if (_writtenCensus != Census->Number)
            WriteHead(Census, (nuint)sizeof(Census));
        _writtenCensus = Census->Number;
        WriteHead(History->TakeChanges(out nuint length), length);
        WriteHead(Summary, Summary->Size);
    }

    /// <summary>
    /// If the error is not zero, stops the profile with a message, and tries to mark the file as stopped.
    /// </summary>
    public void StopOnError(int error)
    {
        if (error == 0 || !IsOn)
            return;
        IsOn = false;
        Summary->State = ProfileState.Stopped;
        if (!_file.IsInherited && _file.IsIntact)
            _file.WriteAt(OffsetOf(&Summary->State), &Summary->State, sizeof(long));
        _file.GiveUp("profiling"u8, error);
    }

    private readonly nuint OffsetOf(void* part) => OutputFile.HeaderSize + Bytes.Between(_head, part);

    private void StartFile()
    {
        _fileNumber++;
        StopOnError(_file.CreateForUpdates());
        Summary->RecordsEnd = Summary->RecordsOffset;
        WriteHead(_head, Summary->RecordsOffset - OutputFile.HeaderSize + EndMark);
        WriteRecords(HasAllStacks);
    }

    /// <summary>Adds the records that the file lacks: all of them, or only the objects.</summary>
    private void WriteRecords(bool all)
    {
        Summary->IsPartial = all ? 0 : 1;
        for (Entry* entry = _first; entry != null; entry = entry->Next)
        {
            if (entry->FileNumber != _fileNumber && (all || ((RecordHeader*)(entry + 1))->Kind == RecordKind.Object))
                WriteRecord(entry);
        }
    }

    private void WriteRecord(Entry* entry)
    {
        var record = (RecordHeader*)(entry + 1);
        bool isNew = entry->FileNumber != _fileNumber;
        if (isNew)
            (entry->FileNumber, entry->Offset) = (_fileNumber, Summary->RecordsEnd);
        Write(entry->Offset, record, record->Size + (isNew ? EndMark : 0));
        if (isNew)
            Summary->RecordsEnd += record->Size;
    }

    private void WriteHead(void* part, nuint length) => Write(OffsetOf(part), part, length);

    private void Write(nuint offset, void* bytes, nuint length)
    {
        if (IsOn && length != 0)
            StopOnError(_file.WriteAt(offset, bytes, length));
    }

    /// <summary>What lies between the file's header and its records.</summary>
    private struct Head
    {
        public Summary Summary;
        public Census Census;
        public History History;
    }

    /// <summary>The bookkeeping that precedes each record in memory. It is not written to the file.</summary>
    private struct Entry
    {
        public Entry* Next;
        public Entry* NextChanged;

        /// <summary>
        /// The record's offset in the file. Valid only if <see cref="FileNumber"/> is the current file's.
        /// </summary>
        public nuint Offset;
        public uint FileNumber;
        public bool IsChanged;
    }
}
