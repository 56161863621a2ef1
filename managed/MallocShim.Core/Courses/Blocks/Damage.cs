using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Courses.Blocks;

/// <summary>
/// Stops a program that has overwritten a free block. The heap is in the middle of an update, so it cannot go on.
/// </summary>
internal static unsafe class Damage
{
    [MethodImpl(AggressiveInlining)]
    public static void StopAt(Block block) => Stop(block.Address, isEnd: false);

    /// <param name="edge">The address of the block's start, or of its end.</param>
    /// <param name="isEnd">Whether the address is the end, because the start is not known.</param>
    [MethodImpl(AggressiveInlining)]
    public static void Stop(byte* edge, bool isEnd)
    {
        // The loop tells the compiler that no register need survive the call.
        while (true)
            Report(edge, isEnd);
    }

    [MethodImpl(NoInlining)]
    private static void Report(byte* edge, bool isEnd)
    {
        Writer.OpenMessage(out Writer line);
        line.Put("damaged heap: the block "u8);
        if (isEnd)
            line.Put("that ends at "u8).PutAddress(edge);
        else
            line.Put("at "u8).PutAddress(new Block(edge).Payload);
        line.Put(" was overwritten, by a write after free or an overflow; `mallocshim debug` finds which"u8).EndLine();
        Libc.Abort();
    }
}
