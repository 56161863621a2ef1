using System.Diagnostics.CodeAnalysis;
using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Support;

/// <summary>
/// Formats text for a file descriptor without allocating, which stdio cannot do. A short message goes out in one
/// write, so that threads do not mix their lines.
/// </summary>
internal unsafe ref struct Writer
{
    private const int Capacity = 1280;
    private const int CancelDisabled = 1;

    private int _file;
    private int _length;
    private Storage _storage;

    /// <summary>The error of the last write that failed, or zero.</summary>
    public int Error { get; private set; }

    /// <summary>The buffered text.</summary>
    private Text Pending => new((byte*)Unsafe.AsPointer(ref _storage), _length);

    // Not a constructor, which would copy the struct through a helper of the runtime.
    public static void Open(int file, out Writer writer)
    {
        Unsafe.SkipInit(out writer);
        writer._file = file;
        writer._length = writer.Error = 0;
    }

    /// <summary>Starts a line on standard error with the library's name.</summary>
    public static void OpenMessage(out Writer writer)
    {
        Open(Files.StandardError, out writer);
        writer.Put("mallocshim: "u8);
    }

    [UnscopedRef, MethodImpl(NoInlining)]
    public ref Writer Put(char character)
    {
        if (_length == Capacity)
            Flush();
        Unsafe.Add(ref _storage[0], _length++) = (byte)character;
        return ref this;
    }

    [UnscopedRef, MethodImpl(NoInlining)]
    public ref Writer Put(Text text)
    {
        for (int i = 0; i < text.Length; i++)
            Put((char)text[i]);
        return ref this;
    }

    /// <summary>Writes a user's text with control characters replaced, so that it cannot steer a terminal.</summary>
    [UnscopedRef]
    public ref Writer PutUserText(Text text)
    {
        for (int i = 0; i < text.Length; i++)
            Put(text[i] is < 0x20 or 0x7f ? '?' : (char)text[i]);
        return ref this;
    }

    [UnscopedRef]
    public ref Writer PutNumber(ulong value) => ref PutDigits(value, 10);

    /// <summary>Writes a number, right-aligned in a column of this width.</summary>
    [UnscopedRef]
    public ref Writer PutNumber(ulong value, int width)
    {
        for (ulong rest = value; rest >= 10; rest /= 10)
            width--;
        for (; width > 1; width--)
            Put(' ');
        return ref PutNumber(value);
    }

    /// <summary>Writes the description of an <c>errno</c>, or else its number.</summary>
    [UnscopedRef]
    public ref Writer PutError(int code)
    {
        ReadOnlySpan<byte> description = Errno.Describe(code);
        return ref description.IsEmpty ? ref Put("error "u8).PutNumber((ulong)code) : ref Put(description);
    }

    [UnscopedRef]
    public ref Writer PutAddress(void* address) => ref Put("0x"u8).PutDigits((ulong)address, 16);

    [UnscopedRef]
    public ref Writer PutHex(Text bytes)
    {
        for (int i = 0; i < bytes.Length; i++)
            PutDigits((ulong)bytes[i] >> 4, 16).PutDigits(bytes[i] & 15u, 16);
        return ref this;
    }

    /// <summary>Writes a number that is not negative, rounded to so many decimals.</summary>
    [UnscopedRef]
    public ref Writer PutFixed(double value, int decimals)
    {
        ulong scale = 1;
        for (int i = 0; i < decimals; i++)
            scale *= 10;

        ulong scaled = (ulong)double.ConvertToIntegerNative<long>((value * scale) + 0.5);
        PutNumber(scaled / scale).Put('.');
        for (scale /= 10; scale != 0; scale /= 10)
            PutNumber(scaled / scale % 10);
        return ref this;
    }

    [UnscopedRef]
    public ref Writer PutSize(nuint bytes) =>
        ref PutNumber(bytes).Put(" ("u8).PutFixed((double)bytes / Bytes.MiB, 1).Put(" MiB)"u8);

    /// <summary>Flushes to a stdio stream, in place of the descriptor. Call it with no lock held.</summary>
    public bool FlushTo(void* stream)
    {
        int cancelState;
        _ = Libc.PthreadSetCancelState(CancelDisabled, &cancelState);
        bool isWritten = Libc.Fwrite(Pending.Start, (nuint)_length, 1, stream) == 1;
        _ = Libc.PthreadSetCancelState(cancelState, &cancelState);
        _length = 0;
        return isWritten;
    }

    public void EndLine() => Put('\n').Flush();

    [MethodImpl(NoInlining)]
    public void Flush()
    {
        int error = Files.WriteAll(_file, Pending.Start, (nuint)_length);
        Error = error != 0 ? error : Error;
        _length = 0;
    }

    [UnscopedRef, MethodImpl(NoInlining)]
    private ref Writer PutDigits(ulong value, uint radix)
    {
        if (value >= radix)
            PutDigits(value / radix, radix);
        ulong digit = value % radix;
        return ref Put((char)(digit < 10 ? '0' + digit : 'a' + digit - 10));
    }

    [InlineArray(Capacity)]
    private struct Storage
    {
        private byte _first;
    }
}
