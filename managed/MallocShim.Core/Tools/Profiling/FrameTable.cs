using System.Runtime.Intrinsics.X86;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>
/// Finds a <see cref="FrameRule"/> in an object's call frame information: the tables that C++ exceptions unwind by,
/// which compilers emit with or without frame pointers. Section 6.4 of the DWARF standard describes them.
/// </summary>
internal unsafe struct FrameTable
{
    private const byte RelativeToItself = 0x10;
    private const uint UsualIndexHeader = 0x3B031B01;
    private const byte FromRegisterZero = 0x70;
    private const byte Dereference = 6;
    private const int MostRemembered = 4;

    private byte* _location;
    private long _codeFactor;
    private long _dataFactor;
    private long _returnRegister;
    private FrameRule _rule;
    private FrameRule _initial;
    private Remembered _remembered;
    private uint _rememberedCount;

    private enum Operation
    {
        Nothing = 0,
        Advance1 = 2,
        Advance2,
        Advance4,
        Offset,
        Restore,
        Undefined,
        SameValue,
        Register,
        RememberState,
        RestoreState,
        DefineFrame,
        DefineFrameRegister,
        DefineFrameOffset,
        DefineFrameExpression,
        Expression,
        SignedOffset,
        SignReturnAddress = 0x2d,
        ArgumentsSize,

        // These three have an operand in their low six bits.
        ShortAdvance = 0x40,
        ShortOffset = 0x80,
        ShortRestore = 0xc0,
    }

    private static int StackRegister => X86Base.IsSupported ? 7 : 31;

    private static int FrameRegister => X86Base.IsSupported ? 6 : 29;

    /// <summary>
    /// The rule for an address, given its object's <c>.eh_frame_hdr</c>. The default if there is no rule, or it is not
    /// supported.
    /// </summary>
    [MethodImpl(NoInlining)]
    public static FrameRule Find(byte* index, byte* address)
    {
        FrameTable table;
        Bytes.Clear(&table, (nuint)sizeof(FrameTable));
        byte* entry = index != null && *(uint*)index == UsualIndexHeader ? EntryFor(index, address) : null;
        return entry != null && table.Follow(entry, address) ? table._rule : default;
    }

    /// <summary>
    /// Binary search for a function's frame description entry (FDE). The index has a count, and then a sorted pair of
    /// offsets for each function: to its code, and to its FDE.
    /// </summary>
    private static byte* EntryFor(byte* index, byte* address)
    {
        int* pairs = (int*)index + 3;
        (uint low, uint high) = (0, ((uint*)index)[2]);
        while (low < high)
        {
            uint middle = low + ((high - low) / 2);
            (low, high) = index + pairs[2 * middle] <= address ? (middle + 1, high) : (low, middle);
        }

        return low > 0 ? index + pairs[(2 * low) - 1] : null;
    }

    private static byte* EndOf(byte* entry) => entry + sizeof(uint) + *(uint*)entry;

    /// <summary>
    /// Runs the instructions of the common entry (CIE), and then those of the function's FDE, up to the address.
    /// </summary>
    private bool Follow(byte* entry, byte* address)
    {
        byte* common = entry + sizeof(uint) - ((uint*)entry)[1];
        var shared = new DwarfReader(common + (2 * sizeof(uint)));
        if (*(uint*)entry == uint.MaxValue || !ReadCommonHeader(ref shared, out byte encoding))
            return false;

        var own = new DwarfReader(entry + (2 * sizeof(uint)));
        _location = (encoding & RelativeToItself) != 0 ? own.Next : null;
        _location += own.ReadEncoded(encoding);
        if (address >= _location + own.ReadEncoded(encoding) || !Run(shared, EndOf(common), address))
            return false;
        own.SkipBlock();
        _initial = _rule;
        return Run(own, EndOf(entry), address);
    }

    /// <summary>
    /// Reads a CIE's header. Each letter of its augmentation string announces a field; that of R is the encoding of
    /// code addresses.
    /// </summary>
    private bool ReadCommonHeader(ref DwarfReader reader, out byte encoding)
    {
        encoding = 0;
        byte version = reader.ReadByte();
        Text augmentation = Text.FromCString(reader.Next);
        if (version is not (1 or 3) || !augmentation.StartsWith("z"u8))
            return false;

        reader.Next += augmentation.Length + 1;
        _codeFactor = reader.ReadUnsigned();
        _dataFactor = reader.ReadSigned();
        _returnRegister = reader.ReadUnsigned();
        DwarfReader fields = reader.SkipBlock();
        for (int index = 1; index < augmentation.Length; index++)
        {
            if (augmentation[index] == 'R')
                encoding = fields.ReadByte();
            else if (augmentation[index] == 'P')
                fields.ReadEncoded(fields.ReadByte());
            else if (augmentation[index] == 'L')
                fields.ReadByte();
        }

        return true;
    }

    private bool Run(DwarfReader reader, byte* end, byte* address)
    {
        while (reader.Next < end && _location <= address)
        {
            int code = reader.ReadByte(), operand = code % (int)Operation.ShortAdvance;
            var operation = (Operation)(code >= (int)Operation.ShortAdvance ? code - operand : code);
            if (operation == Operation.ShortAdvance)
                _location += operand * _codeFactor;
            else if (operation == Operation.ShortOffset)
                NoteSaved(operand, reader.ReadUnsigned() * _dataFactor);
            else if (operation == Operation.ShortRestore)
                Restore(operand);
            else if (!Apply(operation, ref reader))
                return false;
        }

        return true;
    }

    private bool Apply(Operation operation, ref DwarfReader reader)
    {
        switch (operation)
        {
            case Operation.Advance1 or Operation.Advance2 or Operation.Advance4:
                _location += _codeFactor
                    * (operation == Operation.Advance1 ? reader.ReadByte() : reader.ReadEncoded((byte)(operation - 1)));
                return true;
            case Operation.Offset:
                NoteSaved(reader.ReadUnsigned(), reader.ReadUnsigned() * _dataFactor);
                return true;
            case Operation.SignedOffset:
                NoteSaved(reader.ReadUnsigned(), reader.ReadSigned() * _dataFactor);
                return true;
            case Operation.Restore:
                Restore(reader.ReadUnsigned());
                return true;
            case Operation.Undefined or Operation.SameValue:
                NoteSaved(reader.ReadUnsigned(), 0);
                return true;
            case Operation.Register:
                NoteSaved(reader.ReadUnsigned(), 0);
                reader.ReadUnsigned();
                return true;
            case Operation.Expression:
                NoteSaved(reader.ReadUnsigned(), 0);
                reader.SkipBlock();
                return true;
            case Operation.RememberState when _rememberedCount < MostRemembered:
                Unsafe.Add(ref _remembered[0], _rememberedCount++) = _rule;
                return true;
            case Operation.RestoreState when _rememberedCount > 0:
                _rule = Unsafe.Add(ref _remembered[0], --_rememberedCount);
                return true;
            case >= Operation.DefineFrame and <= Operation.DefineFrameExpression:
                DefineFrame(operation, ref reader);
                return true;
            case Operation.ArgumentsSize:
                reader.ReadUnsigned();
                return true;
            default:
                return operation is Operation.Nothing or Operation.SignReturnAddress;
        }
    }

    private void DefineFrame(Operation operation, ref DwarfReader reader)
    {
        if (operation is Operation.DefineFrame or Operation.DefineFrameRegister)
        {
            long register = reader.ReadUnsigned();
            _rule.Base = register == StackRegister ? FrameBase.StackPointer
                : register == FrameRegister ? FrameBase.FramePointer
                : FrameBase.None;
        }

        if (operation is Operation.DefineFrame or Operation.DefineFrameOffset)
            _rule.Offset = (int)reader.ReadUnsigned();
        if (operation != Operation.DefineFrameExpression)
            return;

        DwarfReader expression = reader.SkipBlock();
        bool isFromFrame = expression.ReadByte() == FromRegisterZero + FrameRegister;
        _rule.Offset = (int)expression.ReadSigned();
        _rule.Base = isFromFrame && expression.ReadByte() == Dereference && expression.Next == reader.Next
            ? FrameBase.SavedByFramePointer
            : FrameBase.None;
    }

    private void NoteSaved(long register, long offset)
    {
        long words = offset / sizeof(long);
        short place = words == (short)words ? (short)words : (short)0;
        if (register == _returnRegister)
            _rule.ReturnAddress = place;
        else if (register == FrameRegister)
            _rule.FramePointer = place;
    }

    private void Restore(long register) =>
        NoteSaved(
            register, sizeof(long) * (register == FrameRegister ? _initial.FramePointer : _initial.ReturnAddress));

    [InlineArray(MostRemembered)]
    private struct Remembered
    {
        private FrameRule _first;
    }
}
