using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>
/// The calls that led into the library, innermost first. Unwinding takes no lock, and needs no frame pointers.
/// </summary>
internal unsafe struct CallStack
{
    public const int MostFrames = 128;
    private const int CacheBits = 12;

    private static Cache s_rules;

    private Frames _frames;

    public int Count { get; private set; }

    /// <summary>A hash of the frames, which is taken to identify the stack. It is never zero.</summary>
    public ulong Key { get; private set; }

    /// <summary>The stack pointer at which the walk ended.</summary>
    public byte* Outermost { get; private set; }

    /// <summary>For each frame, an address inside its call instruction.</summary>
    public byte** First => (byte**)Unsafe.AsPointer(ref _frames);

    /// <summary>
    /// Unwinds the caller's stack. It stops early at code without unwind tables, such as a JIT's, and at a signal
    /// frame.
    /// </summary>
    [MethodImpl(NoInlining)]
    public void Capture(ref StackBounds bounds, int most = MostFrames)
    {
        Registers at;
        Glue.ReadRegisters(&at);
        Walk(ref at, ref bounds, most, link: null);
    }

    /// <summary>The stack of an instruction that a signal interrupted, from its registers.</summary>
    /// <param name="code">The instruction.</param>
    /// <param name="stack">The stack pointer.</param>
    /// <param name="frame">The frame pointer.</param>
    /// <param name="link">On arm64, the link register, which may still hold the return address. Otherwise 0.</param>
    [MethodImpl(NoInlining)]
    public void CaptureAt(nuint code, nuint stack, nuint frame, nuint link)
    {
        Registers at;
        Glue.ReadRegisters(&at);
        at.Code = (byte*)code + 1;
        at.Stack = (byte*)stack;
        at.Frame = (byte*)frame;
        StackBounds bounds = default;
        Walk(ref at, ref bounds, MostFrames / 4, (byte*)link);
    }

    [MethodImpl(AggressiveInlining)]
    private void Walk(ref Registers at, ref StackBounds bounds, int most, byte* link)
    {
        bounds.Include(at.Stack);
        LoadedObject code;
        code.Start = code.End = null;
        (ulong objectKey, ulong key, int count) = (0, 0, 0);
        for (byte* call = at.Code - 1; count < most; call = (byte*)((ulong)at.Code & at.AddressMask) - 1)
        {
            if (!(&code)->Holds(call))
            {
                if (!LoadedObject.TryFind(call, &code))
                    break;
                objectKey = 0;
            }

            // The library's own frames, at the top, are not recorded. It is never unloaded, so their rules can be
            // cached without an object's key.
            bool isProgram = count != 0 || Glue.IsOwnCode(call) == 0;
            if (isProgram && objectKey == 0)
                objectKey = code.Key;
            ulong callKey = Hash.Mix(objectKey, (ulong)call);
            if (isProgram)
            {
                First[count++] = call;
                key = Hash.Mix(key, callKey);
            }

            FrameRule rule = RuleFor(callKey, &code, call);
            if (link != null && rule is { Base: FrameBase.StackPointer, ReturnAddress: 0 })
            {
                at.Stack += rule.Offset;
                at.Code = link;
            }
            else if (!StepOut(rule, ref at, ref bounds))
            {
                break;
            }
            link = null;
        }

        (Count, Key) = (count, key | 1);
        Outermost = at.Stack;
    }

    /// <summary>
    /// Finds a frame's rule through a cache that all threads share without a lock. An entry's check is its key XOR its
    /// rule, so a torn entry is merely a miss.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    private static FrameRule RuleFor(ulong callKey, LoadedObject* code, byte* call)
    {
        // Each frame waits for the rule of the last, so the place must be quicker to find than the key is.
        nuint place = ((nuint)call ^ ((nuint)call >> CacheBits)) % (1 << CacheBits);
        ref CachedRule entry = ref Unsafe.Add(ref s_rules[0], place);
        ulong rule = Volatile.Read(ref entry.Rule);
        if (entry.Check != (callKey ^ rule))
        {
            rule = Unsafe.BitCast<FrameRule, ulong>(FrameTable.Find(code->FrameIndex, call));
            (entry.Rule, entry.Check) = (rule, callKey ^ rule);
        }

        return Unsafe.BitCast<ulong, FrameRule>(rule);
    }

    /// <summary>Unwinds one frame. The stack pointer must rise with each step, so a walk always ends.</summary>
    [MethodImpl(AggressiveInlining)]
    private static bool StepOut(FrameRule rule, ref Registers at, ref StackBounds bounds)
    {
        byte* frame = (rule.Base == FrameBase.StackPointer ? at.Stack : at.Frame) + rule.Offset;
        if (rule.Base == FrameBase.SavedByFramePointer)
        {
            frame = bounds.Read((byte**)frame);
            at.Frame = bounds.Read((byte**)at.Frame);
        }
        else if (rule.FramePointer != 0)
        {
            at.Frame = bounds.Read((byte**)frame + rule.FramePointer);
        }

        if (rule.Base == FrameBase.None || rule.ReturnAddress == 0 || frame <= at.Stack)
            return false;
        at.Stack = frame;
        at.Code = bounds.Read((byte**)frame + rule.ReturnAddress);
        return at.Code != null;
    }

    private struct Registers
    {
        public byte* Code;
        public byte* Stack;
        public byte* Frame;

        /// <summary>Masks off the signature that arm64's pointer authentication puts on a return address.</summary>
        public ulong AddressMask;
    }

    private struct CachedRule
    {
        public ulong Check;
        public ulong Rule;
    }

    [InlineArray(1 << CacheBits)]
    private struct Cache
    {
        private CachedRule _first;
    }

    [InlineArray(MostFrames)]
    private struct Frames
    {
        private nuint _first;
    }
}
