using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Support;

/// <summary>
/// The file of one process's trace or profile. If the name is taken by another process's file, this process appends its
/// id to the name. After an exec, a process finds its own id in the header, and overwrites the file.
/// </summary>
/// <remarks>
/// A trace is appended to through a mapping; a profile is updated in place by writes. Only bytes that were first
/// written are mapped, so a full disk is an error here and not a <c>SIGBUS</c> later. Methods that return an <c>int</c>
/// return zero or an error.
/// </remarks>
internal unsafe struct OutputFile
{
    public const int HeaderSize = 40;
    private const int ZerosAtOnce = 32 * 1024;

    private static Zeros s_zeros;

    private OutputPath* _path;
    private KeptFile _kept;
    private Header _header;

    // The descriptor and the limit on file size, as IsIntact last found them. Once the file is not intact, the
    // descriptor here stays 0 until CreateForUpdates.
    private int _checkedFile;
    private nuint _sizeLimit;

    // A file that never had a name, such as one in memory, has not been deleted.
    private bool _hadName;

    // Points into a MADV_WIPEONFORK page. The byte is 1 in the process that owns the file, and 0 in a new child.
    private byte* _ownerFlag;

    /// <summary>Zero until <see cref="Create"/>.</summary>
    public nuint Length { get; private set; }

    /// <summary>False for a pipe or a device.</summary>
    public bool IsMappable { get; private set; }

    /// <summary>
    /// True in a child that was made without libc's <c>fork</c>, and so still holds its parent's file.
    /// </summary>
    public readonly bool IsInherited => _ownerFlag != null && *_ownerFlag == 0;

    /// <summary>
    /// False if there is no file yet, the program has closed the descriptor, or the file was truncated or deleted.
    /// </summary>
    public bool IsIntact
    {
        get
        {
            _sizeLimit = Files.SizeLimit;
            if (_checkedFile == 0)
                return false;
            if (_kept.Find(out Files.State state) < 0 || state.Length < Length)
                _checkedFile = 0;
            if (_hadName && !state.HasName)
            {
                _kept.Close();
                _checkedFile = 0;
            }
            return _checkedFile != 0;
        }
    }

    public void Prepare(OutputPath* path, ulong magic, uint version)
    {
        _path = path;
        _header.Magic = magic;
        _header.Version = version;
        _header.Size = HeaderSize;
        _header.IsForked = path->IsInherited ? 1u : 0;
        _header.Program.Read();
        if ((_ownerFlag = Pages.Map(Pages.Size)) != null)
            Pages.ClearOnFork(_ownerFlag, Pages.Size);
        Claim();
    }

    /// <summary>In a forked child: drops the parent's file, so that the child can create its own.</summary>
    public void Restart()
    {
        _kept.Close();
        (Length, _checkedFile) = (0, 0);
        _header.IsForked = 1;
        Claim();
    }

    /// <summary>Makes the file, with its header, for <see cref="Append"/> and <see cref="Extend"/>.</summary>
    public int Create()
    {
        if (CreateEmpty() is var error && error != 0)
            return error;
        IsMappable = Files.Truncate(_kept.Descriptor, 0) && TryReopenToMap();
        return Append(Unsafe.AsPointer(ref _header), HeaderSize);
    }

    /// <summary>Whether <see cref="CreateForUpdates"/> needs no open, or may make one now.</summary>
    public bool TakeTurnToCreate() => _kept.Descriptor >= 0 || _kept.TakeTurnToReopen();

    /// <summary>
    /// Makes the file, with its header, for <see cref="WriteAt"/>. Call it again to replace a file that is not intact.
    /// </summary>
    public int CreateForUpdates()
    {
        if (_kept.Descriptor < 0)
        {
            // If the program takes the new descriptor at once, the file is merely lost again.
            int error = CreateEmpty();
            if (error != 0)
                return error == Errno.BadFile ? 0 : error;

            // A pipe or a device cannot be updated in place. If a write to it fails, that error says more.
            if (!Files.Truncate(_kept.Descriptor, 0) && _kept.Descriptor >= 0)
            {
                error = Append(Unsafe.AsPointer(ref _header), HeaderSize);
                return error != 0 ? error : Errno.NoSuchDevice;
            }
        }

        (Length, _sizeLimit, _checkedFile) = (0, Files.SizeLimit, Math.Max(_kept.Find(out Files.State state), 0));
        _hadName = state.HasName;
        return WriteAt(0, Unsafe.AsPointer(ref _header), HeaderSize);
    }

    /// <summary>
    /// Call it just after <see cref="IsIntact"/>, which checks the descriptor that this writes to. A file that is not
    /// intact is left alone, and that is no error.
    /// </summary>
    public int WriteAt(nuint offset, void* bytes, nuint count)
    {
        if (_checkedFile == 0)
            return 0;

        // A write past ulimit -f would kill the program with SIGXFSZ.
        int error =
            offset + count > _sizeLimit ? Errno.FileTooLarge : Files.WriteAll(_checkedFile, bytes, count, (nint)offset);
        if (error == 0)
            Length = Math.Max(Length, offset + count);
        else if (_kept.Descriptor < 0 || error == Errno.BadFile)
            (error, _checkedFile) = (0, 0);
        return error;
    }

    public int Append(void* bytes, nuint count)
    {
        // A write past ulimit -f would kill the program with SIGXFSZ.
        if (Length + count > Files.SizeLimit)
            return Errno.FileTooLarge;

        // The program may have closed every descriptor.
        int error = _kept.Descriptor < 0 ? OpenToAppend(ref _kept, IsMappable) : 0;
        Length += count;
        return error != 0 ? error : Files.WriteAll(_kept.Descriptor, bytes, count);
    }

    /// <summary>Appends zeros until the file reaches <c>end</c>, and maps it from <c>offset</c> to there.</summary>
    public int Extend(nuint offset, nuint end, out byte* mapping)
    {
        mapping = null;
        while (Length < end)
        {
            int error = Append(Unsafe.AsPointer(ref s_zeros), Math.Min(end - Length, ZerosAtOnce));
            if (error != 0)
                return error;
        }

        if (_kept.Find(out Files.State state) < 0 || state.Length != Length)
            return Errno.StaleFile;
        mapping = Pages.MapShared(_kept.Descriptor, offset, end - offset);
        return mapping != null ? 0 : Errno.NoMemory;
    }

    /// <summary>Truncates the file, to drop the unused zeros. The mapping must not be used again.</summary>
    public readonly void EndAt(nuint length) => Files.Truncate(_kept.Descriptor, length);

    /// <summary>Closes the file after an error, and reports that on standard error.</summary>
    public void GiveUp(Text activity, int error)
    {
        _kept.Close();
        Writer.OpenMessage(out Writer line);
        line.Put(activity).Put(" has stopped: cannot write "u8).PutUserText(_path->LastName).Put(": "u8)
            .PutError(error).EndLine();
    }

    private int CreateEmpty()
    {
        int error = _path->Expand(addProcessId: false);
        if (error == 0 && (_header.IsForked != 0 ? !_path->HasProcessId : IsTakenByOtherProcess()))
            error = _path->Expand(addProcessId: true);
        return error != 0 ? error : _path->Create(ref _kept);
    }

    private readonly int OpenToAppend(ref KeptFile file, bool mayRead) =>
        file.Adopt(Files.OpenToAppend(_path->LastName.Start, mayRead), _path->LastName.Start);

    private void Claim()
    {
        _header.ProcessId = Kernel.ProcessId;
        if (_ownerFlag != null)
            *_ownerFlag = 1;
    }

    private bool IsTakenByOtherProcess()
    {
        byte* path = _path->LastName.Start;
        if (Files.StampOf(path).Length < HeaderSize)
            return false;

        // A file that cannot be looked at for lack of a descriptor must not be emptied.
        KeptFile file = default;
        if (file.Adopt(Files.OpenToRead(path), path) is Errno.TooManyFiles or Errno.BadFile)
            return true;
        Header found;
        int length = Files.ReadAt(file.Descriptor, 0, &found, sizeof(Header));
        file.Close();
        return length == sizeof(Header) && found.Magic == _header.Magic && found.ProcessId != _header.ProcessId;
    }

    private bool TryReopenToMap()
    {
        KeptFile reopened = default;
        byte* trial = OpenToAppend(ref reopened, mayRead: true) == 0
            ? Pages.MapShared(reopened.Descriptor, 0, Pages.Size)
            : null;
        if (trial != null)
        {
            Pages.Unmap(trial, Pages.Size);
            (_kept, reopened) = (reopened, _kept);
        }

        reopened.Close();
        return trial != null;
    }

    /// <summary>The header of both a trace and a profile. docs/formats.md describes it.</summary>
    private struct Header
    {
        public ulong Magic;
        public uint Version;
        public uint Size;
        public int ProcessId;
        public uint IsForked;
        public ProgramName Program;
    }

    [InlineArray(ZerosAtOnce)]
    private struct Zeros
    {
        private byte _first;
    }
}
