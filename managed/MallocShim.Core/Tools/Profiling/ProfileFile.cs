using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Profiling;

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

    // What a reader accepts, less a MiB for the head.
    private const nuint MostRecordBytes = Bytes.GiB - Bytes.MiB;

    // Records that are written together go out in pieces of this size, at which a system call's own cost is slight.
    private const int PieceSize = 64 * 1024;

    // A forked child copies its parent's stacks into its own file only once it has lived long enough for their size, so
    // that short-lived children write little.
    private const long InheritedAtOnce = 64 << 10, InheritedPerMillisecond = 1 << 10;

    private static Piece s_piece;

    public RecordList Records;

    private OutputFile _file;
    private Head* _head;
    private long _mayCopyAllAt;

    // Counts the times that this process and its ancestors have begun to write the records afresh.
    private uint _fileNumber;
    private long _writtenCensus;
    private Backlog _backlog;

    /// <summary>What the file lacks, beyond the records that are noted as changed.</summary>
    private enum Backlog
    {
        Nothing,
        NewRecords,
        Everything,
    }

    /// <summary>False before it has been opened, and after it has stopped.</summary>
    public bool IsOn { get; private set; }

    public readonly Summary* Summary => &_head->Summary;

    public readonly Census* Census => &_head->Census;

    public readonly History* History => &_head->History;

    /// <summary>False while a forked child's file has only the stacks that the child has used.</summary>
    public readonly bool HasAllStacks => Summary->Milliseconds >= _mayCopyAllAt;

    public readonly nuint TableBytes => Records.TableBytes + (nuint)sizeof(Head);

    /// <summary>Whether the file has room for the second copy that <see cref="Replace"/> needs.</summary>
    public readonly bool MayReplace => IsOn && 2 * Records.Size <= MostRecordBytes;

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
    /// Call it in a forked child, while that has one thread and its parent's privileges. The file gets no records until
    /// the first change, since most children exec. That change also reports an error, if a second try meets it too.
    /// </summary>
    public void Restart(long now)
    {
        long waitingTime = ((long)Records.Size - InheritedAtOnce) / InheritedPerMillisecond;
        _mayCopyAllAt = waitingTime > 0 ? now + waitingTime : 0;
        _file.Restart();
        (_backlog, Summary->IsPartial) = (Backlog.Everything, 1);
        if (WriteEmptyFile() != 0)
            _file.Restart();
    }

    /// <summary>Adds a zeroed record. Returns null if the profile has stopped.</summary>
    public RecordHeader* Add(RecordKind kind, nuint size, ulong key)
    {
        StopOnError(Records.Size + size > MostRecordBytes ? Errno.FileTooLarge : 0);
        RecordHeader* record = IsOn ? Records.Add(kind, size, key) : null;
        if (record != null)
            Records.NoteChanged(record);
        else
            StopOnError(Errno.NoMemory);
        return record;
    }

    /// <summary>Takes over a list of records in place of the present one. The next flush writes them.</summary>
    public void Replace(RecordList* records)
    {
        Records.Dispose();
        Bytes.Copy(records, Unsafe.AsPointer(ref Records), (nuint)sizeof(RecordList));
        _mayCopyAllAt = 0;
        if (_backlog == Backlog.Nothing)
            _backlog = Backlog.NewRecords;
    }

    /// <summary>
    /// Writes what has changed. The summary goes last, so a reader sees all of a new record or none of it.
    /// </summary>
    [MethodImpl(NoInlining)]
    public void Flush()
    {
        if (!IsOn || _file.IsInherited)
            return;
        if (!_file.IsIntact || _backlog == Backlog.Everything)
        {
            if (Summary->State != ProfileState.Exited && !_file.TakeTurnToCreate())
                return;
            StopOnError(WriteEmptyFile());
            AppendMissingRecords();
        }
        else if (_backlog == Backlog.NewRecords)
        {
            MoveRecords();
        }
        else if (Summary->IsPartial != 0 && HasAllStacks)
        {
            AppendMissingRecords();
        }

        _backlog = Backlog.Nothing;
        for (RecordList.Entry* entry; (entry = Records.TakeChanged()) != null;)
            WriteRecord(entry);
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

    private int WriteEmptyFile()
    {
        StartRecordsAt(Summary->RecordsOffset);
        nuint length = Summary->RecordsOffset - OutputFile.HeaderSize;
        return _file.CreateForUpdates() is var error && error != 0
            ? error
            : _file.WriteAt(OutputFile.HeaderSize, _head, length);
    }

    private void StartRecordsAt(nuint offset)
    {
        _fileNumber++;
        Summary->Moves++;
        Summary->RecordsStart = Summary->RecordsEnd = offset;
    }

    /// <summary>
    /// Writes the records behind the old ones, and only then over them. The summary is switched to each copy once that
    /// is whole, so a kill at any moment leaves a whole profile.
    /// </summary>
    private void MoveRecords()
    {
        StartRecordsAt(Math.Max(Summary->RecordsEnd, Summary->RecordsOffset + Records.Size + RecordList.EndMark));
        AppendMissingRecords();
        WriteHead(Summary, Summary->Size);
        StartRecordsAt(Summary->RecordsOffset);
        AppendMissingRecords();
    }

    /// <summary>Adds the records that the file lacks: all of them, or only the objects.</summary>
    private void AppendMissingRecords()
    {
        Summary->IsPartial = HasAllStacks ? 0 : 1;
        nuint length = 0;
        for (RecordList.Entry* entry = Records.First; entry != null; entry = entry->Next)
        {
            RecordHeader* record = RecordList.RecordOf(entry);
            if (entry->FileNumber == _fileNumber || (!HasAllStacks && record->Kind != RecordKind.Object))
                continue;
            if (length + record->Size + RecordList.EndMark > PieceSize)
                AppendPiece(ref length);
            (entry->FileNumber, entry->Offset) = (_fileNumber, Summary->RecordsEnd + length);
            Bytes.Copy(record, (byte*)Unsafe.AsPointer(ref s_piece) + length, record->Size);
            length += record->Size;
        }
        AppendPiece(ref length);
    }

    /// <summary>There may be many pieces, so the descriptor is checked again for each.</summary>
    private void AppendPiece(ref nuint length)
    {
        var piece = (byte*)Unsafe.AsPointer(ref s_piece);
        Bytes.Clear(piece + length, RecordList.EndMark);
        if (_file.IsIntact)
            Write(Summary->RecordsEnd, piece, length + RecordList.EndMark);
        Summary->RecordsEnd += length;
        length = 0;
    }

    private void WriteRecord(RecordList.Entry* entry)
    {
        RecordHeader* record = RecordList.RecordOf(entry);
        bool isNew = entry->FileNumber != _fileNumber;
        if (isNew)
            (entry->FileNumber, entry->Offset) = (_fileNumber, Summary->RecordsEnd);
        Write(entry->Offset, record, record->Size + (isNew ? RecordList.EndMark : 0));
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

    [InlineArray(PieceSize)]
    private struct Piece
    {
        private byte _first;
    }
}
