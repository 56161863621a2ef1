using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Heaps.Allocation;

namespace MallocShim.Core.Entry.Process;

/// <summary>
/// Serves the calls that reenter the library: those of a signal handler that has interrupted a call, and of the exit
/// handlers if it calls <c>exit</c>. The interrupted call may hold any lock, and may have left any table half changed.
/// So new blocks come from a second heap, which nothing watches, and frees of the first heap's blocks are ignored.
/// </summary>
internal static unsafe class SpareHeap
{
    private static Allocator s_allocator;
    private static bool s_isOpen;

    /// <summary>Whether a pointer is a live block of this heap. It takes no lock if the heap is unused.</summary>
    [MethodImpl(AggressiveInlining)]
    public static bool Holds(void* pointer) => s_isOpen && s_allocator.UsableSize(pointer) != 0;

    [MethodImpl(NoInlining)]
    public static void* Allocate(nuint size, nuint alignment, bool zeroed)
    {
        using (s_allocator.Space.Lock.Enter())
        {
            HeapOptions bestFit = default;
            if (!s_isOpen)
                s_allocator.Open(bestFit, SourceRule.MappingsOnly, allowHugePages: false);
            s_isOpen = true;
        }
        return s_allocator.Allocate(null, size, alignment, zeroed);
    }

    /// <returns>Always true: a pointer that is not this heap's cannot be checked.</returns>
    [MethodImpl(NoInlining)]
    public static bool TryFree(void* pointer)
    {
        if (s_isOpen)
            s_allocator.TryFree(null, pointer);
        return true;
    }

    /// <returns>False, with nothing changed, if the pointer is a live block of neither heap.</returns>
    [MethodImpl(NoInlining)]
    public static bool TryReallocate(void* pointer, nuint size, out void* result)
    {
        if (Holds(pointer))
            return s_allocator.Reallocate(null, pointer, size, Block.Alignment, out result) != 0;

        bool isLive = TryMeasure(pointer, out nuint oldSize);
        result = isLive ? Allocate(size, Block.Alignment, zeroed: false) : null;
        if (result != null)
            Bytes.Copy(pointer, result, Math.Min(oldSize, size));
        return isLive;
    }

    /// <summary>Whether a pointer is a live block of either heap, and its size. The first is not locked.</summary>
    [MethodImpl(NoInlining)]
    public static bool TryMeasure(void* pointer, out nuint size) =>
        (size = s_isOpen ? s_allocator.UsableSize(pointer) : 0) != 0
        || ProcessHeap.Watcher.TryMeasureWithoutLock(pointer, out size);
}
