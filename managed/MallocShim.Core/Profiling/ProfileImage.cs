using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Profiling;

/// <summary>
/// A profile's bytes. The process works on a private copy, and publishes each change to a shared mapping of the file.
/// So nothing in the file can steer the process, and a forked child has its own state with no work at the fork.
/// </summary>
internal unsafe struct ProfileImage
{
    private const ulong Magic = 0x53464F5250534D89; // 0x89, then "MSPROFS"
    private const uint Version = 1;
    private const nuint LargestFile = Bytes.GiB;

    private OutputFile _file;
    private byte* _own;
    private nuint _capacity;

    // Null in a forked child until its first change.
    private byte* _shared;

    /// <summary>False before it has been opened, and after it has stopped.</summary>
    public bool IsOn { get; private set; }

    public readonly Summary* Summary => (Summary*)(_own + OutputFile.HeaderSize);

    public readonly History* History => (History*)(Summary + 1);

    public void Open(OutputPath* path, nuint rate)
    {
        _file.Prepare(path, Magic, Version);
        nuint recordsOffset = (nuint)(OutputFile.HeaderSize + sizeof(Summary) + sizeof(History));
        if ((_own = Pages.Map(_capacity = Pages.RoundUp(recordsOffset))) == null)
            return;

        Summary->Size = (nuint)sizeof(Summary);
        Summary->Rate = rate;
        Summary->HistoryOffset = OffsetOf(History);
        Summary->RecordsOffset = Summary->RecordsEnd = recordsOffset;
        Summary->MillisecondsPerPoint = Profiling.History.FirstMillisecondsPerPoint;
        IsOn = true;
        Publish(Summary, Summary->Size);
    }

    /// <summary>For a forked child, whose own file waits for its first change, as most children exec.</summary>
    public void Restart()
    {
        if (_shared != null)
            Pages.Detach(_shared, _file.Length);
        _shared = null;
        _file.Restart();
    }

    public readonly nuint OffsetOf(void* part) => Bytes.Between(_own, part);

    public readonly void* At(nuint offset) => _own + offset;

    /// <summary>Gives zeros for the next record, or null if the profile has stopped. All else may move.</summary>
    public void* Reserve(nuint size)
    {
        nuint end = Summary->RecordsEnd + size;
        if (IsOn && end > _capacity)
            Check(Grow(Pages.RoundUp(end + (end / 4))));
        return IsOn ? At(Summary->RecordsEnd) : null;
    }

    /// <summary>Adds the record that was reserved. A reader sees all of it or none.</summary>
    public void Commit(RecordHeader* record, RecordKind kind, nuint size)
    {
        *record = new RecordHeader { Kind = kind, Size = Bytes.RoundUp(size, sizeof(long)) };
        Publish(record, record->Size);
        Summary->RecordsEnd += record->Size;
        Publish(&Summary->RecordsEnd, sizeof(long));
    }

    /// <summary>Copies whole words to the file.</summary>
    [MethodImpl(NoInlining)]
    public void Publish(void* part, nuint length)
    {
        if (_shared == null && IsOn)
            Check(CreateFile());
        if (!IsOn || _file.IsInherited)
            return;

        var to = (long*)(_shared + OffsetOf(part));
        for (nuint word = 0; word < length / sizeof(long); word++)
            Volatile.Write(ref to[word], ((long*)part)[word]);
    }

    /// <summary>After an error, stops the profile with a message. The file says so too, if it can.</summary>
    public void Check(int error)
    {
        if (error == 0)
            return;
        Summary->State = ProfileState.Stopped;
        if (_shared != null)
            Publish(&Summary->State, sizeof(long));
        IsOn = false;
        _file.GiveUp("profiling"u8, error);
    }

    private int CreateFile()
    {
        int error = _file.Create();
        if (error == 0 && !_file.IsMappable)
            return Errno.NoSuchDevice;

        // The file is whole as soon as it has its summary, so the rest goes first.
        if (error == 0 && (error = _file.Extend(0, _capacity, out _shared)) == 0)
        {
            Publish(History, Summary->RecordsEnd - Summary->HistoryOffset);
            Publish(Summary, Summary->Size);
        }

        return error;
    }

    private int Grow(nuint capacity)
    {
        byte* own = capacity <= LargestFile ? Pages.Remap(_own, _capacity, capacity) : null;
        if (own == null)
            return capacity <= LargestFile ? Errno.NoMemory : Errno.FileTooLarge;

        nuint oldCapacity = _capacity;
        _own = own;
        _capacity = capacity;
        if (_shared == null || _file.IsInherited)
            return 0;
        int error = _file.Extend(0, capacity, out byte* shared);
        if (error == 0)
        {
            Pages.Unmap(_shared, oldCapacity);
            _shared = shared;
        }

        return error;
    }
}
