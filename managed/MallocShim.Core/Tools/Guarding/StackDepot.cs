using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Tools.Profiling;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>
/// Stores call stacks, so that a block needs only a stack's number. When every block is checked, each distinct stack is
/// stored once, and for good. Samples seldom share a stack, so each has copies of its own, which are reused with its
/// cell. The caller holds the guard's lock, except for <see cref="FramesOf"/>.
/// </summary>
internal unsafe struct StackDepot
{
    public const int Depth = 16;

    /// <summary>The number of a stack that there was no room for. No stack has the number 0.</summary>
    public const uint Unknown = 1;

    // The stacks lie in shelves that never move, so that a report can read them without the lock.
    private const uint StacksPerShelf = 1024, MostShelves = 1024;

    // A new path may allocate by several ways, which all run through the one call that is new.
    private const nuint NovelStacksPerCall = 8;

    public bool SharesStacks;

    /// <summary>About the most bytes that it may take.</summary>
    public nuint Limit;

    public CodeObjects Objects;

    private SideMemory _memory;
    private AddressMap _numbers;

    // From each stored frame to the number of stacks that have it.
    private AddressMap _stacksOfFrame;
    private uint _count;

    // The head of a list of unused copies, each of which holds the next one's number; or 0.
    private uint _firstUnused;
    private nint* _shelves;
    private StackUse _useByUnknown;

    public readonly uint LastNumber => Unknown + _count;

    public uint NumberOf(CallStack* stack)
    {
        AddressMap.Entry* known = _numbers.Find((void*)stack->Key);
        return known != null ? (uint)known->Value : Add(stack);
    }

    /// <summary>Call it when a block's record is dropped.</summary>
    public void Release(in BlockRecord block)
    {
        Release(block.AllocatedBy);
        Release(block.FreedBy);
    }

    /// <summary>
    /// A stack's frames as <see cref="CodeObjects"/> stores them. They end at a zero or after <see cref="Depth"/>. Null
    /// for an unknown stack.
    /// </summary>
    public readonly ulong* FramesOf(uint number) => (ulong*)EntryOf(number);

    public StackUse* UseOf(uint number) =>
        number > Unknown ? &EntryOf(number)->Use : (StackUse*)Unsafe.AsPointer(ref _useByUnknown);

    private readonly Entry* EntryOf(uint number)
    {
        uint index = number - Unknown - 1;
        return index < _count ? (Entry*)_shelves[index / StacksPerShelf] + (index % StacksPerShelf) : null;
    }

    private void Release(uint number)
    {
        if (SharesStacks || number <= Unknown)
            return;
        *(uint*)FramesOf(number) = _firstUnused;
        _firstUnused = number;
    }

    [MethodImpl(NoInlining)]
    private uint Add(CallStack* stack)
    {
        uint number = _firstUnused;
        if (number != 0)
            _firstUnused = *(uint*)FramesOf(number);
        else if (_memory.Size < Limit && TryMakeRoom())
            number = Unknown + ++_count;
        else
            return Unknown;

        Bytes.Clear(EntryOf(number), (nuint)sizeof(Entry));
        Objects.Store(stack, FramesOf(number), ref _memory);
        if (!SharesStacks)
            return number;

        _numbers.Add((void*)stack->Key, number);
        for (int index = 0; index < stack->Count; index++)
            UseOf(number)->IsNovel |= CountStackWith(FramesOf(number)[index]) <= NovelStacksPerCall;
        return number;
    }

    private nuint CountStackWith(ulong frame)
    {
        AddressMap.Entry* known = _stacksOfFrame.Find((void*)frame);
        if (known != null)
            return ++known->Value;
        if (_stacksOfFrame.MakeRoom(ref _memory))
            _stacksOfFrame.Add((void*)frame, 1);
        return 1;
    }

    private bool TryMakeRoom()
    {
        if (_shelves == null)
            _shelves = (nint*)_memory.Take(MostShelves * sizeof(long));
        if (_shelves == null || _count == MostShelves * StacksPerShelf)
            return false;

        ref nint shelf = ref _shelves[_count / StacksPerShelf];
        if (shelf == 0)
            shelf = (nint)_memory.Take(StacksPerShelf * (nuint)sizeof(Entry));
        return shelf != 0 && (!SharesStacks || _numbers.MakeRoom(ref _memory));
    }

    private struct Entry
    {
        public Frames Frames;
        public StackUse Use;
    }

    [InlineArray(Depth)]
    private struct Frames
    {
        private ulong _first;
    }
}
