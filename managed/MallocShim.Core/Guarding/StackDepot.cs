using MallocShim.Core.Os;
using MallocShim.Core.Profiling;
using MallocShim.Core.Support;

namespace MallocShim.Core.Guarding;

/// <summary>
/// Stores each distinct call stack once, so that a block needs only the stack's number. The caller holds the guard's
/// lock.
/// </summary>
internal unsafe struct StackDepot
{
    public const int Depth = 16;

    /// <summary>The number of a stack that there was no room for. No stack has the number 0.</summary>
    private const uint Unknown = 1;
    private const nuint MostStacks = 1 << 20;

    private SideMemory _memory;
    private AddressMap _numbers;
    private SideList<nuint> _stacks;

    public uint NumberOf(CallStack* stack)
    {
        AddressMap.Entry* known = _numbers.Find((void*)stack->Key);
        return known != null ? (uint)known->Value : Add(stack);
    }

    /// <summary>
    /// A stack's frames, which end at a null or after <see cref="Depth"/>. Null for an unknown stack.
    /// </summary>
    public readonly byte** FramesOf(uint number) =>
        number > Unknown ? (byte**)_stacks.Items[number - Unknown - 1] : null;

    [MethodImpl(NoInlining)]
    private uint Add(CallStack* stack)
    {
        void* frames = _stacks.Count < MostStacks && _numbers.MakeRoom(ref _memory) && _stacks.MakeRoom(ref _memory)
            ? _memory.Take(Depth * sizeof(long))
            : null;
        if (frames == null)
            return Unknown;

        Bytes.Copy(stack->First, frames, (nuint)stack->Count * sizeof(long));
        *_stacks.Append() = (nuint)frames;
        _numbers.Add((void*)stack->Key, Unknown + _stacks.Count);
        return Unknown + (uint)_stacks.Count;
    }
}
