using System.Numerics;
using System.Runtime;
using MallocShim.Core.Allocation;
using MallocShim.Core.Blocks;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;
using MallocShim.Core.Process;
using MallocShim.Core.Support;
using MallocShim.Core.Watching;

namespace MallocShim.Core.Exports;

/// <summary>
/// libc's functions that allocate and free, with glibc's results: all of them but for <see cref="FastPaths"/>.
/// </summary>
internal readonly unsafe struct MallocFunctions : IFamily
{
    public static bool ReturnsMemory => true;

    [MethodImpl(NoInlining)]
    public static void* Malloc(nuint size)
    {
        if (ProcessHeap.Route == Route.BestFit)
            return ExactPaths<BestFit, MallocFunctions>.Allocate(size);
        if (ProcessHeap.Route == Route.FirstFit)
            return ExactPaths<FirstFit, MallocFunctions>.Allocate(size);
        return Allocate(Call.Malloc, size, Block.Alignment);
    }

    [MethodImpl(NoInlining)]
    public static void Free(void* pointer)
    {
        if (ProcessHeap.Route == Route.BestFit)
            ExactPaths<BestFit, MallocFunctions>.Free(pointer, "free"u8);
        else if (ProcessHeap.Route == Route.FirstFit)
            ExactPaths<FirstFit, MallocFunctions>.Free(pointer, "free"u8);
        else
            FreeSlow(pointer, "free"u8);
    }

    [MethodImpl(NoInlining)]
    public static void* Calloc(nuint total)
    {
        if (ProcessHeap.Route == Route.General || total >= Pages.WorthDiscarding)
            return Allocate(Call.Calloc, total, Block.Alignment);

        void* block = Malloc(total);
        if (block != null)
            Bytes.Clear(block, total);
        return block;
    }

    [MethodImpl(NoInlining)]
    public static void* Realloc(void* pointer, nuint size)
    {
        if (pointer == null)
            return Malloc(size);
        if (size == 0)
        {
            FreeSlow(pointer, "realloc"u8);
            return null;
        }

        ProcessHeap.EnsureReady();
        bool isLive = Observer.IsOn
            ? Observer.TryReallocate(pointer, size, out void* result)
            : ProcessHeap.Allocator.TryReallocate(pointer, size, out result);
        if (isLive)
            return result != null ? result : Errno.Fail(Errno.NoMemory);

        ProcessHeap.Refuse("realloc"u8, pointer);
        return Errno.Fail(Errno.Invalid);
    }

    /// <summary>Also <c>aligned_alloc</c>. An alignment that is no power of two is rounded up.</summary>
    [RuntimeExport("core_memalign")]
    public static void* Memalign(nuint alignment, nuint size) =>
        alignment > (nuint.MaxValue / 2) + 1
            ? Errno.Fail(Errno.Invalid)
            : Allocate(Call.Aligned, size, BitOperations.RoundUpToPowerOf2(Math.Max(alignment, Block.Alignment)));

    [RuntimeExport("posix_memalign")]
    public static int PosixMemalign(void** result, nuint alignment, nuint size)
    {
        if (alignment < (nuint)sizeof(void*) || !BitOperations.IsPow2(alignment))
            return Errno.Invalid;

        void* block = Memalign(alignment, size);
        if (block == null)
            return Errno.NoMemory;
        *result = block;
        return 0;
    }

    [RuntimeExport("core_valloc")]
    public static void* Valloc(nuint size) => Memalign(Pages.Size, size);

    [RuntimeExport("core_pvalloc")]
    public static void* Pvalloc(nuint size) => Valloc(size > Block.MaxRequest ? size : Pages.RoundUp(size));

    [RuntimeExport("malloc_usable_size")]
    public static nuint UsableSize(void* pointer)
    {
        ProcessHeap.EnsureStarted();
        return pointer == null ? 0 : ProcessHeap.Allocator.UsableSize(pointer);
    }

    public static void* AllocateSlow(nuint request, Policy policy) => Allocate(Call.Malloc, request, Block.Alignment);

    [MethodImpl(NoInlining)]
    public static void FreeSlow(void* pointer, Text function)
    {
        if (pointer == null)
            return;

        if (!Observer.IsOn)
            ProcessHeap.EnsureReady();
        if (!(Observer.IsOn ? Observer.TryFree(pointer) : ProcessHeap.Allocator.TryFree(pointer)))
            ProcessHeap.Refuse(function, pointer);
    }

    [MethodImpl(NoInlining)]
    private static void* Allocate(Call call, nuint size, nuint alignment)
    {
        if (!Observer.IsOn)
            ProcessHeap.EnsureReady();
        void* block = Observer.IsOn
            ? Observer.Allocate(call, size, alignment)
            : ProcessHeap.Allocator.Allocate(call, size, alignment);
        return block != null ? block : Errno.Fail(Errno.NoMemory);
    }
}
