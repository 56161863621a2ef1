using System.Buffers.Binary;
using System.Numerics;
using System.Runtime.CompilerServices;
using System.Text;

namespace MallocShim.Cli.Traces;

/// <summary>Reads a recorded trace, as docs/traces.md has it, from just after its magic number.</summary>
internal sealed class BinaryTraceReader(Stream file, string path) : TraceReader(path)
{
    private const int Version = 1;
    private const int SmallestHeader = 40;
    private const int LargestHeader = 4096;
    private const int LongestRecord = 32;
    private const int FailedFlag = 0x80;

    private readonly byte[] _buffer = new byte[1 << 16];
    private int _next;
    private int _end;
    private long _bufferOffset = Magic.Length;
    private long _recordOffset = Magic.Length;
    private long _lastAddress;
    private bool _hasBegun;
    private bool _hasEnded;

    private enum Tag
    {
        Malloc = 1,
        Calloc,
        Aligned,
        Realloc,
        Free,
        End,
    }

    public static ReadOnlySpan<byte> Magic =>
        [0x89, (byte)'M', (byte)'S', (byte)'T', (byte)'R', (byte)'A', (byte)'C', (byte)'E'];

    protected override string Place => $"{Path}: at byte {_recordOffset}";

    protected override bool TryRead(out Step step)
    {
        step = default;
        if (_hasEnded)
            return false;

        try
        {
            if (_end - _next < LongestRecord)
                Refill();
            if (!_hasBegun)
                ReadHeader();
            _recordOffset = _bufferOffset + _next;
            step = ReadRecord();
        }
        catch (EndOfStreamException)
        {
            EndEarly();
        }
        return !_hasEnded;
    }

    // Formatting in place would give each call of the caller a large snapshot to clear.
    [MethodImpl(MethodImplOptions.NoInlining)]
    private static InvalidDataException Damaged(string problem, int value, string format) =>
        new($"the trace is damaged: {problem}{value.ToString(format, null)}");

    [MethodImpl(MethodImplOptions.NoInlining)]
    private void EndEarly()
    {
        _hasEnded = true;
        Warnings.Add(
            $"{Path} is cut short after {Units.Count(Calls.Total, "call")}: "
                + "its program was killed, called _exit or exec, or filled the disk.");
    }

    /// <summary>A program that dies leaves part of a record without its first byte, and then zeros.</summary>
    private bool IsUnwritten() =>
        !_buffer.AsSpan(Math.Min(_next + LongestRecord, _end).._end).ContainsAnyExcept((byte)0);

    private void Refill()
    {
        _buffer.AsSpan(_next.._end).CopyTo(_buffer);
        (_bufferOffset, _end, _next) = (_bufferOffset + _next, _end - _next, 0);
        _end += file.ReadAtLeast(_buffer.AsSpan(_end), LargestHeader + LongestRecord, throwOnEndOfStream: false);
    }

    private void ReadHeader()
    {
        uint version = BinaryPrimitives.ReadUInt32LittleEndian(ReadBytes(4));
        if (version != Version)
        {
            throw new UserError(version > Version
                ? $"{Path} is a trace of version {version}, and this mallocshim reads version {Version}: update it."
                : $"{Path} is damaged: there is no trace version 0.");
        }

        uint size = BinaryPrimitives.ReadUInt32LittleEndian(ReadBytes(4));
        if (size is < SmallestHeader or > LargestHeader)
            throw new InvalidDataException($"the trace is damaged: its header cannot have {size} bytes");

        ReadOnlySpan<byte> rest = ReadBytes((int)size - Magic.Length - 8);
        Program = Encoding.UTF8.GetString(rest[8..24]).Split('\0')[0];
        if ((rest[4] & 1) != 0)
            Warnings.Add($"{Path} is from a forked process, and lacks the blocks that it inherited.");
        _hasBegun = true;
    }

    /// <summary>Counts a call only once all of it is read.</summary>
    private Step ReadRecord()
    {
        int first = ReadByte();
        var tag = (Tag)(first & ~FailedFlag);
        bool failed = first >= FailedFlag;
        if (first == 0 && IsUnwritten())
            throw new EndOfStreamException();
        if (tag is < Tag.Malloc or > Tag.End || (failed && tag > Tag.Realloc))
            throw Damaged("no record starts with 0x", first, "x2");

        if (tag == Tag.End)
        {
            _hasEnded = true;
            return _next == _end
                ? default
                : throw new InvalidDataException("the trace is damaged: bytes follow its end");
        }

        if (tag == Tag.Free)
        {
            long freed = ReadAddress();
            Calls.Free++;
            return Ledger.Free(freed);
        }

        ulong size = ReadNumber();
        byte shift = tag == Tag.Aligned ? ReadByte() : (byte)0;
        long old = tag == Tag.Realloc ? ReadAddress() : 0;
        long address = failed ? 0 : ReadAddress();
        if (shift > 63)
            throw Damaged("no alignment is 2 to the power of ", shift, "d");

        _ = tag switch
        {
            Tag.Malloc => Calls.Malloc++,
            Tag.Calloc => Calls.Calloc++,
            Tag.Aligned => Calls.Aligned++,
            _ => Calls.Realloc++,
        };
        Calls.Failed += failed ? 1 : 0;
        return failed
            ? default
            : tag == Tag.Realloc ? Ledger.Resize(old, address, size) : Ledger.Allocate(address, size, shift);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private long ReadAddress()
    {
        ulong coded = ReadNumber();
        return _lastAddress += (long)(coded >> 1) ^ -(long)(coded & 1);
    }

    /// <summary>
    /// Most numbers have at most four bytes. Finding the end by arithmetic spares a mispredicted branch for each.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private ulong ReadNumber()
    {
        uint word = _end - _next >= sizeof(uint)
            ? BinaryPrimitives.ReadUInt32LittleEndian(_buffer.AsSpan(_next))
            : uint.MaxValue;
        uint lastBytes = ~word & 0x80808080;
        if (lastBytes == 0)
            return ReadLongNumber();

        _next += (BitOperations.TrailingZeroCount(lastBytes) + 1) / 8;
        word &= lastBytes ^ (lastBytes - 1);
        return (word & 0x7f) | ((word & 0x7f00) >> 1) | ((word & 0x7f0000) >> 2) | ((word & 0x7f000000) >> 3);
    }

    private ulong ReadLongNumber()
    {
        ulong value = 0;
        for (int shift = 0; shift < 64; shift += 7)
        {
            byte part = ReadByte();
            value |= (ulong)(part & 0x7f) << shift;
            if (part < 0x80)
                return value;
        }
        throw new InvalidDataException("the trace is damaged: a number has more than 64 bits");
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private byte ReadByte() => _next < _end ? _buffer[_next++] : throw new EndOfStreamException();

    private ReadOnlySpan<byte> ReadBytes(int count) =>
        count <= _end - _next ? _buffer.AsSpan((_next += count) - count, count) : throw new EndOfStreamException();
}
