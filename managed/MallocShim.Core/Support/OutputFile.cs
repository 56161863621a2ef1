using MallocShim.Core.Os;

namespace MallocShim.Core.Support;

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

    // The descriptor and the limit on file size, as IsIntact last found them.
    private int _checkedFile;
    private nuint _sizeLimit;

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
    /// False if there is no file yet, the program has closed the descriptor, or the file was truncated.
    /// </summary>
    public bool IsIntact
    {
        get
        {
            _sizeLimit = Files.SizeLimit;
            return (_checkedFile = _kept.Find(out nuint length)) >= 0 && length >= Length;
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
        Length = 0;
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

    /// <summary>
    /// Makes the file, with its header, for <see cref="WriteAt"/>. Call it again to replace a lost file.
    /// </summary>
    public int CreateForUpdates()
    {
        _kept.Close();
        Length = 0;
        int error = CreateEmpty();
        if (error == 0)
            error = Append(Unsafe.AsPointer(ref _header), HeaderSize);

        // A pipe or a device cannot be updated in place. It has no length, so it fails IsIntact.
        return error != 0 || IsIntact ? error : Errno.NoSuchDevice;
    }

    /// <summary>Call it just after <see cref="IsIntact"/>, which checks the descriptor that this writes to.</summary>
    public int WriteAt(nuint offset, void* bytes, nuint count)
    {
        // A write past ulimit -f would kill the program with SIGXFSZ.
        int error =
            offset + count > _sizeLimit ? Errno.FileTooLarge : Files.WriteAll(_checkedFile, bytes, count, (nint)offset);
        if (error == 0)
            Length = Math.Max(Length, offset + count);
        return error;
    }

    public int Append(void* bytes, nuint count)
    {
        // A write past ulimit -f would kill the program with SIGXFSZ.
        if (Length + count > Files.SizeLimit)
            return Errno.FileTooLarge;

        // The program may have closed every descriptor.
        int error = _kept.Descriptor < 0 ? _kept.Adopt(Files.OpenToAppend(_path->LastName.Start, IsMappable)) : 0;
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

        if (_kept.Find(out nuint length) < 0 || length != Length)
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
        return error != 0 ? error : _kept.Adopt(Files.Create(_path->LastName.Start));
    }

    private void Claim()
    {
        _header.ProcessId = Kernel.ProcessId;
        if (_ownerFlag != null)
            *_ownerFlag = 1;
    }

    private bool IsTakenByOtherProcess()
    {
        Header found;
        return Files.ReadStart(_path->LastName.Start, &found, sizeof(Header)) == sizeof(Header)
            && found.Magic == _header.Magic && found.ProcessId != _header.ProcessId;
    }

    private bool TryReopenToMap()
    {
        KeptFile reopened = default;
        byte* trial = reopened.Adopt(Files.OpenToAppend(_path->LastName.Start, mayRead: true)) == 0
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
