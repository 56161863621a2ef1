using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Blocks;

/// <summary>Stops a program that has overwritten a free block. A change is half made, so it cannot go on.</summary>
internal static unsafe class Damage
{
    [MethodImpl(AggressiveInlining)]
    public static void StopAt(Block block) => Stop(block.Address, isEnd: false);

    /// <param name="edge">The block's start, or else its end.</param>
    /// <param name="isEnd">Whether only the end is known.</param>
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
