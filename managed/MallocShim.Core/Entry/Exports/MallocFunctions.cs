using System.Numerics;
using System.Runtime;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Entry.Process;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;

namespace MallocShim.Core.Entry.Exports;

/// <summary>
/// libc's functions that allocate and free, and C++'s. The glue gives them their names, and adds the calling thread.
/// </summary>
internal static unsafe class MallocFunctions
{
    [RuntimeExport("core_malloc")]
    public static void* Malloc(nuint size, ThreadData* thread) => SlowPaths.Malloc(size, thread);

    [RuntimeExport("core_pop")]
    public static void* Pop(nuint size, ThreadCache* cache) => FastPaths.Pop(size, cache);

    [RuntimeExport("core_pop_for_new")]
    public static void* PopForNew(nuint size, ThreadCache* cache) => FastPaths.PopForNew(size, cache);

    [RuntimeExport("core_free")]
    public static void Free(void* pointer, ThreadCache* cache) => FastPaths.Free(pointer, cache);

    [RuntimeExport("core_calloc")]
    public static void* Calloc(nuint count, nuint size, ThreadData* thread) =>
        FastPaths.AllocateZeroed(Bytes.SaturatingProduct(count, size), thread);

    [RuntimeExport("core_realloc")]
    public static void* Realloc(void* pointer, nuint size, ThreadData* thread) =>
        FastPaths.Reallocate(pointer, size, thread);

    [RuntimeExport("malloc_usable_size")]
    public static nuint UsableSize(void* pointer) => FastPaths.UsableSize(pointer);

    /// <summary>Also <c>aligned_alloc</c>. An alignment that is no power of two is rounded up.</summary>
    [RuntimeExport("core_memalign")]
    public static void* Memalign(nuint alignment, nuint size, ThreadData* thread)
    {
        nuint request = FastPaths.AlignedRequest(size, alignment);
        if ((alignment & (alignment - 1)) == 0 && request < thread->FastLimit
            && Bin.TryPopAligned(FastPaths.BinFor(request, thread), alignment, out Slot* slot))
        {
            return Slot.HandOut(slot);
        }
        return MemalignSlow(alignment, size, thread);
    }

    [RuntimeExport("core_posix_memalign")]
    public static int PosixMemalign(void** result, nuint alignment, nuint size, ThreadData* thread)
    {
        if (alignment < (nuint)sizeof(void*) || (alignment & (alignment - 1)) != 0)
            return Errno.Invalid;
        nuint request = FastPaths.AlignedRequest(size, alignment);
        if (request < thread->FastLimit
            && Bin.TryPopAligned(FastPaths.BinFor(request, thread), alignment, out Slot* slot))
        {
            *result = Slot.HandOut(slot);
            return 0;
        }
        return PosixMemalignSlow(result, alignment, size, thread);
    }

    [RuntimeExport("core_valloc")]
    public static void* Valloc(nuint size)
    {
        ProcessHeap.EnsureStarted();
        return MemalignSlow(Pages.Size, size, ThreadData.Current);
    }

    [RuntimeExport("core_pvalloc")]
    public static void* Pvalloc(nuint size)
    {
        ProcessHeap.EnsureStarted();
        return Valloc(size > Block.MaxRequest ? size : Pages.RoundUp(size));
    }

    [MethodImpl(NoInlining)]
    private static void* MemalignSlow(nuint alignment, nuint size, ThreadData* thread) =>
        alignment > (nuint.MaxValue / 2) + 1
            ? Errno.Fail(Errno.Invalid)
            : SlowPaths.Aligned(size, thread, BitOperations.RoundUpToPowerOf2(Math.Max(alignment, Block.Alignment)));

    [MethodImpl(NoInlining)]
    private static int PosixMemalignSlow(void** result, nuint alignment, nuint size, ThreadData* thread)
    {
        void* block = MemalignSlow(alignment, size, thread);
        if (block == null)
            return Errno.NoMemory;
        *result = block;
        return 0;
    }
}
