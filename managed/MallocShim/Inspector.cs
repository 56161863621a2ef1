using System.Runtime.InteropServices;
using MallocShim.Native;

namespace MallocShim;

/// <summary>
/// Reads a heap for <see cref="NativeHeap"/> and <see cref="ProcessHeap"/>. Null stands for the process heap.
/// </summary>
internal static unsafe class Inspector
{
    public static HeapStatistics GetStatistics(mallocshim_heap* heap)
    {
        var native = new mallocshim_stats { struct_size = (nuint)sizeof(mallocshim_stats) };
        _ = heap == null
            ? NativeMethods.mallocshim_get_stats(&native)
            : NativeMethods.mallocshim_heap_get_stats(heap, &native);
        return new HeapStatistics(native);
    }

    public static List<HeapBlock> GetBlocks(mallocshim_heap* heap)
    {
        List<HeapBlock> blocks = [];
        using var handle = new GCHandle<List<HeapBlock>>(blocks);
        var context = (void*)GCHandle<List<HeapBlock>>.ToIntPtr(handle);
        int status = heap == null
            ? NativeMethods.mallocshim_walk(&Add, context)
            : NativeMethods.mallocshim_heap_walk(heap, &Add, context);
        return status == 0 ? blocks : throw Errors.OutOfMemory("There is no memory for the list of blocks.");
    }

    [UnmanagedCallersOnly]
    private static int Add(mallocshim_block* block, void* context)
    {
        // An exception must not pass through native frames.
        try
        {
            GCHandle<List<HeapBlock>>.FromIntPtr((nint)context).Target
                .Add(new HeapBlock((nuint)block->address, (long)block->size, block->is_free != 0));
            return 0;
        }
        catch (OutOfMemoryException)
        {
            return 1;
        }
    }
}
