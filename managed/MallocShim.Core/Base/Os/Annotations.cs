using System.Diagnostics.CodeAnalysis;
using System.Runtime.InteropServices;

namespace MallocShim.Core.Base.Os;

/// <summary>
/// Tells Valgrind's Memcheck or AddressSanitizer which bytes of a heap the program may touch: only the requested bytes
/// of its live blocks. If neither tool is present, the annotations do nothing.
/// </summary>
/// <remarks>
/// The allocator's own accesses are not reported: the sanitizer checks only the program's code and libc's functions,
/// and Memcheck's reports are off during a call. A pool, as in Memcheck, is an own heap or an arena, which can free all
/// its blocks at once. The null pool is the process heap.
/// </remarks>
internal static unsafe class Annotations
{
    private static Sanitizer s_sanitizer;
    private static int s_heapCount;
    private static void* s_anchor;

    /// <summary>Valgrind's client requests. It promises never to change their numbers.</summary>
    private enum Request : uint
    {
        Allocated = 0x1301,
        Freed,
        OpenPool,
        ClosePool,
        AllocatedInPool,
        FreedInPool,
        HasPool = 0x130a,
        ChangeErrorSuppression = 0x1801,
        MakeForbidden = 0x4D430000,
        MakeDefined = 0x4D430002,
        ReadValidity = 0x4D430008,
    }

    public static bool IsOn { get; private set; }

    public static bool IsValgrind { get; private set; }

    public static void Detect()
    {
        byte probe = 0, validity;
        Glue.FindSanitizer(Unsafe.AsPointer(ref s_sanitizer));
        IsValgrind = Glue.AskValgrind((nuint)Request.ReadValidity, (nuint)(&probe), (nuint)(&validity), 1, 0) != 0;
        IsOn = IsValgrind || s_sanitizer.Poison != null;
    }

    /// <summary>Turns Memcheck's reports off for the calling thread, until the result is disposed.</summary>
    [MethodImpl(AggressiveInlining)]
    public static Quiet SuppressReports()
    {
        Ask(Request.ChangeErrorSuppression, (void*)1);
        return default;
    }

    public static void Forbid(void* start, nuint length)
    {
        Hide(start, length);
        if (s_sanitizer.Poison != null)
            s_sanitizer.Poison(start, length);
    }

    public static void Allow(void* start, nuint length)
    {
        Ask(Request.MakeDefined, start, length);
        Unpoison(start, length);
    }

    /// <summary>Keeps Memcheck's leak search from following the pointers in one of the allocator's tables.</summary>
    public static void Hide(void* start, nuint length) => Ask(Request.MakeForbidden, start, length);

    /// <summary>
    /// Unpoisons a range. Memory that goes back to the system needs this, or the sanitizer would keep it poisoned for
    /// whoever maps it next.
    /// </summary>
    public static void Unpoison(void* start, nuint length)
    {
        if (s_sanitizer.Unpoison != null)
            s_sanitizer.Unpoison(start, length);
    }

    /// <summary>Makes the sanitizer's leak search follow the pointers that the program keeps in a range.</summary>
    public static void AddRoots(void* start, nuint length)
    {
        if (s_sanitizer.AddRoots != null)
            s_sanitizer.AddRoots(start, length);
    }

    /// <summary>
    /// Poisons the memory that a segment has gained, and registers it as roots for the leak search. Each range of roots
    /// costs time, so a range is extended to a multiple of 4 MiB, which covers later growth.
    /// </summary>
    public static void AddSegment(byte* start, byte* end, bool joins)
    {
        const nuint Reach = 4 * Bytes.MiB;
        Forbid(start, Bytes.Between(start, end));
        if (!joins || end > Bytes.RoundUp(start, Reach))
            AddRoots(start, Bytes.Between(start, Bytes.RoundUp(end, Reach)));
    }

    /// <summary>
    /// Creates a pool, or empties an existing one. Only a pool with memory of its own may hold another pool in a block.
    /// </summary>
    public static void OpenPool(void* pool, bool hasOwnMemory)
    {
        const nuint HoldsPools = 2;
        ClosePool(pool);
        Ask(Request.OpenPool, pool, 0, 0, hasOwnMemory ? HoldsPools : 0);
    }

    public static void ClosePool(void* pool)
    {
        if (Ask(Request.HasPool, pool) != 0)
            Ask(Request.ClosePool, pool);
    }

    public static void CountHeaps(int change) => Interlocked.Add(ref s_heapCount, change);

    /// <summary>
    /// Call it at exit. Memcheck searches pools for leaks only if some block outside them is live, so this announces an
    /// empty block if any pool may have leaks.
    /// </summary>
    public static void PrepareLeakSearch(bool arenaHasBlocks)
    {
        if (s_anchor == null && (arenaHasBlocks || s_heapCount > 0))
            Ask(Request.Allocated, s_anchor = Unsafe.AsPointer(ref s_heapCount));
    }

    /// <summary>Announces a new live block. A null block is ignored.</summary>
    public static void Allocated(void* pool, void* block, nuint size)
    {
        if (!IsOn || block == null)
            return;
        _ = pool != null ? Ask(Request.AllocatedInPool, pool, (nuint)block, size) : Ask(Request.Allocated, block, size);
        Unpoison(block, size);
    }

    /// <summary>Announces a free. Call it before another thread can allocate the block.</summary>
    public static void Freed(void* pool, void* block, nuint usableSize)
    {
        _ = pool != null ? Ask(Request.FreedInPool, pool, (nuint)block) : Ask(Request.Freed, block);
        Forbid(block, usableSize);
    }

    /// <summary>Copies. Under a checker it avoids libc, where the sanitizer would report the poisoned bytes.</summary>
    public static void CopyUnchecked(void* from, void* to, nuint length)
    {
        if (!IsOn)
        {
            Bytes.Copy(from, to, length);
            return;
        }

        for (nuint index = 0; index < length; index++)
            ((byte*)to)[index] = ((byte*)from)[index];
    }

    [MethodImpl(AggressiveInlining)]
    private static nuint Ask(Request request, void* first, nuint second = 0, nuint third = 0, nuint fourth = 0) =>
        IsValgrind ? Glue.AskValgrind((nuint)request, (nuint)first, second, third, fourth) : 0;

    public readonly ref struct Quiet
    {
        [MethodImpl(AggressiveInlining), SuppressMessage("Performance", "CA1822", Justification = "For using.")]
        public void Dispose() => Ask(Request.ChangeErrorSuppression, (void*)-1);
    }

    [StructLayout(LayoutKind.Sequential)]
    private struct Sanitizer
    {
        public delegate* unmanaged[SuppressGCTransition]<void*, nuint, void> Poison;
        public delegate* unmanaged[SuppressGCTransition]<void*, nuint, void> Unpoison;
        public delegate* unmanaged[SuppressGCTransition]<void*, nuint, void> AddRoots;
    }
}
