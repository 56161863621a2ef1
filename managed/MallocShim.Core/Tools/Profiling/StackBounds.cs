using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>
/// The pages of a thread's stack that are known to be readable. Wrong unwind tables, or a coroutine's stack with no
/// proper end, can lead anywhere, so the kernel is asked about each further page before it is read.
/// </summary>
internal unsafe struct StackBounds
{
    private const nuint LargestFrame = 16 * Bytes.MiB;

    private byte* _start;
    private byte* _end;

    /// <summary>Forgets the known pages if the stack pointer is outside them, as after a switch of stacks.</summary>
    public void Include(byte* stackPointer)
    {
        if (stackPointer < _start || stackPointer >= _end)
            _start = _end = Bytes.RoundDown(stackPointer, Pages.Size);
    }

    /// <summary>The word at an address; null if the address is misaligned, or not in the readable stack.</summary>
    [MethodImpl(AggressiveInlining)]
    public byte* Read(byte** place) =>
        (nuint)place % sizeof(long) == 0 && place >= _start && (place < _end || Reach(place)) ? *place : null;

    [MethodImpl(NoInlining)]
    private bool Reach(byte** place)
    {
        while (Bytes.Between(_end, place) < LargestFrame && Kernel.IsReadable((int*)_end))
            _end += Pages.Size;
        return place < _end;
    }
}
