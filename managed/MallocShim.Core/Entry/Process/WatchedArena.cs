using MallocShim.Core.Courses.Rutgers;
using MallocShim.Core.Tools.Watching;

namespace MallocShim.Core.Entry.Process;

/// <summary>
/// A fixed arena's operations, which also notify the <see cref="Watcher"/>. The caller holds
/// <see cref="ProcessHeap.ArenaLock"/>.
/// </summary>
internal static unsafe class WatchedArena
{
    private static ref Watcher Watcher => ref ProcessHeap.Watcher;

    public static void* Allocate(in FixedArena arena, nuint size)
    {
        using var inside = ForkBarrier.Bypass(ThreadData.Current);
        using var held = Watcher.LockIfOrdered();
        void* payload = arena.Allocate(size);
        void* name = payload != null ? NameOf(payload) : null;
        Watcher.NoteCourseRequest(Server.Arena, size, name, &ThreadData.Current->Sampler);
        Watcher.NoteArena(arena);
        return payload;
    }

    /// <inheritdoc cref="FixedArena.TryFree"/>
    public static bool TryFree(in FixedArena arena, void* pointer)
    {
        using var inside = ForkBarrier.Bypass(ThreadData.Current);
        using var held = Watcher.LockIfOrdered();
        if (!arena.TryFree(pointer))
            return false;
        NoteFree(pointer);
        Watcher.NoteArena(arena);
        return true;
    }

    /// <summary>Empties the arena. The watcher sees a free of each live block.</summary>
    public static void Reset(in FixedArena arena)
    {
        using var inside = ForkBarrier.Bypass(ThreadData.Current);
        using var held = Watcher.LockIfOrdered();
        for (byte* block = arena.First; block <= arena.Last; block = arena.After(block))
        {
            if (Tag.At(block).IsLive)
                NoteFree(block + Tag.Size);
        }
        arena.Reset();
        Watcher.NoteArena(arena);
    }

    /// <summary>
    /// It is safe to call this after the free: the arenas' lock keeps other threads from reusing the block, and the
    /// report reads a copy of the arena's figures.
    /// </summary>
    private static void NoteFree(void* payload)
    {
        Watcher.BeforeFree(ThreadData.Current->Cache, NameOf(payload));
        Watcher.NoteFreed(NameOf(payload));
    }

    /// <summary>
    /// The address by which the watcher knows a block. It needs multiples of 16, which an arena's payloads may not be.
    /// So each maps to a distinct one, above every real address.
    /// </summary>
    private static void* NameOf(void* payload) => (void*)(((nuint)payload << 4) | ((nuint)1 << 60));
}
