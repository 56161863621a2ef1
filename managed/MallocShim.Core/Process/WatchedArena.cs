using MallocShim.Core.Arena;
using MallocShim.Core.Watching;

namespace MallocShim.Core.Process;

/// <summary>A fixed arena's calls, told to the <see cref="Watcher"/>. The caller holds the arenas' lock.</summary>
internal static unsafe class WatchedArena
{
    private static ref Watcher Watcher => ref ProcessHeap.Watcher;

    public static void* Allocate(in FixedArena arena, nuint size)
    {
        using var turn = Watcher.TakeTurn();
        void* payload = arena.Allocate(size);
        void* name = payload != null ? NameOf(payload) : null;
        Watcher.NoteCourseRequest(Server.Arena, size, name, &ThreadData.Current->Sampler);
        Watcher.NoteArena(arena);
        return payload;
    }

    /// <inheritdoc cref="FixedArena.TryFree"/>
    public static bool TryFree(in FixedArena arena, void* pointer)
    {
        using var turn = Watcher.TakeTurn();
        if (!arena.TryFree(pointer))
            return false;
        NoteFree(pointer);
        Watcher.NoteArena(arena);
        return true;
    }

    /// <summary>It counts as a free of each live block.</summary>
    public static void Reset(in FixedArena arena)
    {
        using var turn = Watcher.TakeTurn();
        for (byte* block = arena.First; block <= arena.Last; block = arena.After(block))
        {
            if (Tag.At(block).IsLive)
                NoteFree(block + Tag.Size);
        }
        arena.Reset();
        Watcher.NoteArena(arena);
    }

    /// <summary>The block may be free already: no other thread can take it, and the report looks at a copy.</summary>
    private static void NoteFree(void* payload)
    {
        Watcher.BeforeFree(ThreadData.Current->Cache, NameOf(payload));
        Watcher.NoteFreed(NameOf(payload));
    }

    /// <summary>The watcher needs multiples of 16. This gives each byte one, above every real address.</summary>
    private static void* NameOf(void* payload) => (void*)(((nuint)payload << 4) | ((nuint)1 << 60));
}
