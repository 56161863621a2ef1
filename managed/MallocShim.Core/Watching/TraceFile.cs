using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Watching;

/// <summary>
/// The file of one process's trace. Another process's trace is never overwritten: this one then adds its id to the
/// name. A process that has called exec finds its own id in the header, and starts that file again.
/// </summary>
internal unsafe struct TraceFile
{
    private const ulong Magic = 0x4543415254534D89; // 0x89, then "MSTRACE"
    private const uint Version = 1;

    private OutputPath* _path;
    private KeptFile _kept;
    private Header _header;
    private nuint _length;

    public void Prepare(OutputPath* path, bool isForked)
    {
        _kept.Close();
        _path = path;
        _length = 0;
        Bytes.Clear(Unsafe.AsPointer(ref _header), (nuint)sizeof(Header));
        _header.Magic = Magic;
        _header.Version = Version;
        _header.Size = (uint)sizeof(Header);
        _header.ProcessId = Kernel.ProcessId;
        _header.Flags = isForked ? 1u : 0;
        Kernel.ReadThreadName((byte*)Unsafe.AsPointer(ref _header.Name));
    }

    /// <returns>False, after saying why, if the recording must stop.</returns>
    public bool Append(byte* bytes, nuint count)
    {
        // A child made without libc's fork has its parent's file and buffer.
        if (_header.ProcessId != Kernel.ProcessId)
            return false;

        int error = _length == 0 ? Create() : 0;
        if (error == 0 && (error = Write(bytes, count)) == 0)
            return true;

        _kept.Close();
        Writer.OpenMessage(out Writer line);
        line.Put("recording has stopped: cannot write "u8).PutUserText(_path->LastName).Put(": "u8)
            .PutError(error).EndLine();
        return false;
    }

    private int Create()
    {
        int error = _path->Expand(addProcessId: false);
        if (error == 0 && (_header.Flags != 0 ? !_path->HasProcessId : IsAnothersTrace()))
            error = _path->Expand(addProcessId: true);
        if (error == 0)
            error = _kept.Adopt(Files.Create(_path->LastName.Start));
        return error != 0 ? error : Write(Unsafe.AsPointer(ref _header), (nuint)sizeof(Header));
    }

    private bool IsAnothersTrace()
    {
        Header found;
        return Files.ReadStart(_path->LastName.Start, &found, (nuint)sizeof(Header)) && found.Magic == Magic
            && found.ProcessId != _header.ProcessId;
    }

    private int Write(void* bytes, nuint count)
    {
        // Past the limit, the kernel would kill the program.
        _length += count;
        if (_length > Files.SizeLimit)
            return Errno.FileTooLarge;

        // The program may have closed every descriptor.
        int error = _kept.Descriptor < 0 ? _kept.Adopt(Files.OpenToAppend(_path->LastName.Start)) : 0;
        return error != 0 ? error : Files.WriteAll(_kept.Descriptor, bytes, count);
    }

    private struct Header
    {
        public ulong Magic;
        public uint Version;
        public uint Size;
        public int ProcessId;
        public uint Flags;
        public Name Name;
    }

    [InlineArray(16)]
    private struct Name
    {
        private byte _first;
    }
}
