using System.Numerics;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Tools.Watching;

/// <summary>
/// Encodes one process's calls as docs/formats.md describes. The caller holds the watcher's lock. The struct must not
/// move, because it may point into its own buffer.
/// </summary>
/// <remarks>
/// Records go into a mapped window that slides along the file. A record's first byte is stored last, so whenever the
/// process dies, the file has whole records and then a zero. A pipe or a device cannot be mapped, and gets a buffer
/// instead.
/// </remarks>
internal unsafe struct TraceWriter
{
    private const ulong Magic = 0x4543415254534D89; // 0x89, then "MSTRACE"
    private const uint Version = 1;
    private const byte EndTag = 6;
    private const byte FailedFlag = 0x80;
    private const int LongestRecord = 32;
    private const int BufferSize = 16 * 1024;
    private const nuint LargestWindow = 256 * Bytes.KiB;

    private byte* _next;

    // A record that starts below this fits.
    private byte* _limit;
    private long _lastAddress;
    private byte* _window;
    private nuint _windowOffset;
    private OutputFile _file;
    private Storage _buffer;

    public bool IsOn { get; private set; }

    private bool HasRoom => !_file.IsInherited && (_next < _limit || MakeRoom());

    private readonly nuint Position => _window != null ? _windowOffset + Bytes.Between(_window, _next) : _file.Length;

    public void Open(OutputPath* path)
    {
        _file.Prepare(path, Magic, Version);
        MakeRoom();
    }

    /// <summary>
    /// Begins a forked child's own trace. Its file is not created until the first call, since most children exec. But
    /// the child of a process with threads can start one without any call, and an open among threads could be noticed.
    /// </summary>
    public void Restart()
    {
        // A signal handler may have forked in the middle of a record, so the window must stay writable.
        if (_window != null && _file.IsMappable)
            Pages.ReplaceWithZeros(_window, _file.Length - _windowOffset);
        _window = _next = _limit = null;
        _lastAddress = 0;
        _file.Restart();
        if (Threads.CallerIsForking)
            MakeRoom();
    }

    public void Allocated(Call call, nuint size, nuint alignment, void* block)
    {
        if (!HasRoom)
            return;
        byte* place = PutNumber(_next + 1, size);
        if (call == Call.Aligned)
            *place++ = (byte)BitOperations.Log2(alignment);
        Commit(call, place, block);
    }

    public void Reallocated(void* old, nuint size, void* block)
    {
        if (HasRoom)
            Commit(Call.Realloc, PutAddress(PutNumber(_next + 1, size), old), block);
    }

    public void Freed(void* block)
    {
        if (HasRoom)
            Commit(Call.Free, _next + 1, block);
    }

    public void Close()
    {
        if (HasRoom)
        {
            *_next++ = EndTag;
            if (_file.IsMappable)
                _file.EndAt(Position);
            else
                MakeRoom();
        }

        IsOn = false;
    }

    [MethodImpl(AggressiveInlining)]
    private static byte* PutNumber(byte* place, ulong value)
    {
        for (; value >= 0x80; value >>= 7)
            *place++ = (byte)(value | 0x80);
        *place = (byte)value;
        return place + 1;
    }

    /// <summary>Writes an address as its zigzag-encoded distance from the previous one, in units of 16 bytes.</summary>
    [MethodImpl(AggressiveInlining)]
    private byte* PutAddress(byte* place, void* block)
    {
        long address = (long)((nuint)block / Block.Alignment);
        long distance = address - _lastAddress;
        _lastAddress = address;
        return PutNumber(place, (ulong)((distance << 1) ^ (distance >> 63)));
    }

    /// <summary>
    /// Ends a record with the block's address, unless the call failed, and then stores its first byte.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    private void Commit(Call call, byte* place, void* block)
    {
        byte* end = block != null ? PutAddress(place, block) : place;
        Volatile.Write(ref *_next, (byte)(((int)call + 1) | (block == null ? FailedFlag : 0)));
        _next = end;
    }

    /// <returns>False, after a message, if the recording has stopped.</returns>
    [MethodImpl(NoInlining)]
    private bool MakeRoom()
    {
        int error = _file.Length == 0 ? _file.Create() : 0;
        if (error == 0)
            error = _file.IsMappable ? SlideWindow() : FlushBuffer();
        if (error != 0)
            _file.GiveUp("recording"u8, error);
        return IsOn = error == 0;
    }

    /// <summary>The window grows with the trace, so that a short one is not mostly zeros.</summary>
    private int SlideWindow()
    {
        nuint position = Position;
        if (_window != null)
            Pages.Unmap(_window, _file.Length - _windowOffset);
        nuint end = Pages.RoundUp(position + (2 * LongestRecord) + Math.Min(position / 8, LargestWindow));
        _windowOffset = position - (position % Pages.Size);
        int error = _file.Extend(_windowOffset, end, out _window);
        _next = _window + (position - _windowOffset);
        _limit = _window + (end - _windowOffset) - LongestRecord;
        return error;
    }

    private int FlushBuffer()
    {
        int error = _window != null ? _file.Append(_window, Bytes.Between(_window, _next)) : 0;
        _window = _next = (byte*)Unsafe.AsPointer(ref _buffer);
        _limit = _window + BufferSize - LongestRecord;
        return error;
    }

    [InlineArray(BufferSize)]
    private struct Storage
    {
        private byte _first;
    }
}
