using System.Numerics;
using MallocShim.Core.Blocks;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Watching;

/// <summary>Encodes one process's calls as docs/traces.md has it. Its users take turns. It must not move.</summary>
internal unsafe struct TraceWriter
{
    private const byte EndTag = 6;
    private const byte FailedFlag = 0x80;

    // What a killed program loses.
    private const int Capacity = 16 * 1024;
    private const int LongestRecord = 32;

    private byte* _next;
    private long _lastAddress;
    private OutputPath* _path;
    private TraceFile _file;
    private Storage _buffer;

    public readonly bool IsOn => _next != null;

    private byte* Start => (byte*)Unsafe.AsPointer(ref _buffer);

    public void Open(OutputPath* path)
    {
        _next = Start;
        _path = path;
        _file.Prepare(path, isForked: false);
        Flush();
    }

    /// <summary>
    /// Begins a forked child's own trace. Its file waits for the first flush, as most children soon exec.
    /// </summary>
    public void Restart()
    {
        _next = Start;
        _lastAddress = 0;
        _file.Prepare(_path, isForked: true);
    }

    public void Allocated(Call call, nuint size, nuint alignment, void* block)
    {
        byte* place = PutNumber(PutTag(call, block), size);
        if (call == Call.Aligned)
            *place++ = (byte)BitOperations.Log2(alignment);
        Commit(block != null ? PutAddress(place, block) : place);
    }

    public void Reallocated(void* old, nuint size, void* block)
    {
        byte* place = PutAddress(PutNumber(PutTag(Call.Realloc, block), size), old);
        Commit(block != null ? PutAddress(place, block) : place);
    }

    public void Freed(void* block) => Commit(PutAddress(PutTag(Call.Free, block), block));

    public void Close()
    {
        *_next++ = EndTag;
        Flush();
        _next = null;
    }

    [MethodImpl(AggressiveInlining)]
    private static byte* PutNumber(byte* place, ulong value)
    {
        for (; value >= 0x80; value >>= 7)
            *place++ = (byte)(value | 0x80);
        *place = (byte)value;
        return place + 1;
    }

    [MethodImpl(AggressiveInlining)]
    private readonly byte* PutTag(Call call, void* block)
    {
        *_next = (byte)(((int)call + 1) | (block == null ? FailedFlag : 0));
        return _next + 1;
    }

    /// <summary>The distance from the last address, with its sign in the lowest bit.</summary>
    [MethodImpl(AggressiveInlining)]
    private byte* PutAddress(byte* place, void* block)
    {
        long address = (long)((nuint)block / Block.Alignment);
        long distance = address - _lastAddress;
        _lastAddress = address;
        return PutNumber(place, (ulong)((distance << 1) ^ (distance >> 63)));
    }

    [MethodImpl(AggressiveInlining)]
    private void Commit(byte* end)
    {
        _next = end;
        if (end > Start + Capacity - LongestRecord)
            Flush();
    }

    [MethodImpl(NoInlining)]
    private void Flush() => _next = _file.Append(Start, Bytes.Between(Start, _next)) ? Start : null;

    [InlineArray(Capacity)]
    private struct Storage
    {
        private byte _first;
    }
}
