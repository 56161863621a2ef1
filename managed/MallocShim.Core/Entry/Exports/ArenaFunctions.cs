using System.Runtime;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Rutgers;
using MallocShim.Core.Entry.Process;

namespace MallocShim.Core.Entry.Exports;

/// <summary>The functions of <c>mymalloc.h</c>. Their messages have the wording that the course fixes.</summary>
internal static unsafe class ArenaFunctions
{
    /// <summary>Each of a program's source files calls this at start-up.</summary>
    [RuntimeExport("mymalloc_arena_start")]
    public static void Start(Descriptor* arena)
    {
        using var held = Enter();
        if (ProcessHeap.IsUnwatched || arena->IsWatched || !Tag.At(arena->Blocks.First).IsRest)
            return;
        arena->IsSingleThreaded = Threads.Never;
        CheckAfresh(arena);
    }

    [RuntimeExport("mymalloc_arena_alloc")]
    public static void* Allocate(Descriptor* arena, nuint size, byte* file, int line)
    {
        if (*arena->IsSingleThreaded == 0)
            return AllocateSlow(arena, size, file, line);
        if (!arena->Blocks.TryAllocateFirst(size))
            return AllocateByWalk(arena, size, file, line);
        return arena->Blocks.First + Tag.Size;
    }

    [RuntimeExport("mymalloc_arena_free")]
    public static void Free(Descriptor* arena, void* pointer, byte* file, int line)
    {
        if (*arena->IsSingleThreaded == 0)
            FreeSlow(arena, pointer, file, line);
        else if (!arena->Blocks.TryFreeFirst(pointer))
            FreeByWalk(arena, pointer, file, line);
    }

    [RuntimeExport("mymalloc_arena_reset")]
    public static void Reset(Descriptor* arena)
    {
        using var held = EnterToChange(arena);
        if (!arena->IsWatched)
        {
            arena->Blocks.Reset();
            return;
        }

        WatchedArena.Reset(arena->Blocks);
        CheckAfresh(arena);
    }

    [RuntimeExport("mymalloc_arena_print")]
    public static void Print(Descriptor* arena, void* stream)
    {
        // Writing to the stream may run the program's code. So each row is written with the lock released, and the next
        // is found by a new walk.
        ref FixedArena blocks = ref arena->Blocks;
        Writer.Open(-1, out Writer row);
        for (byte* printed = null; ; row.FlushTo(stream))
        {
            using var held = Enter();
            byte* block = blocks.First;
            while (block <= printed)
                block = blocks.After(block);
            if (block > blocks.Last)
                return;

            row.Put("offset "u8).PutNumber(Bytes.Between(blocks.Start, block + Tag.Size));
            row.Put(": "u8).PutNumber(blocks.PayloadSize(block))
                .Put(Tag.At(block).IsLive ? " bytes live\n"u8 : " bytes free\n"u8);
            printed = block;
        }
    }

    /// <summary>Each of a program's source files calls this at exit, and the first call reports.</summary>
    [RuntimeExport("mymalloc_arena_finish")]
    public static void ReportLeaks(Descriptor* arena)
    {
        using var held = Enter();
        if (arena->IsFinished != 0)
            return;
        arena->IsFinished = 1;

        nuint bytes = 0;
        nuint count = 0;
        for (byte* block = arena->Blocks.First; block <= arena->Blocks.Last; block = arena->Blocks.After(block))
        {
            if (Tag.At(block).IsLive)
                (bytes, count) = (bytes + arena->Blocks.PayloadSize(block), count + 1);
        }
        Annotations.PrepareLeakSearch(count != 0);
        if (count == 0)
            return;

        Writer.Open(Files.StandardError, out Writer report);
        report.Put("mymalloc: "u8).PutNumber(bytes).Put(" bytes leaked in "u8).PutNumber(count).Put(" objects."u8)
            .EndLine();
    }

    private static Scope Enter()
    {
        ProcessHeap.EnsureStarted();
        return new Scope(Annotations.SuppressReports(), ProcessHeap.ArenaLock.Enter());
    }

    [MethodImpl(AggressiveInlining)]
    private static Scope EnterToChange(Descriptor* arena)
    {
        if (arena->IsWatched)
            WatchLife.EnsureStarted();
        return Enter();
    }

    private static void CheckAfresh(Descriptor* arena)
    {
        Annotations.OpenPool(arena, hasOwnMemory: true);
        Annotations.Forbid(arena->Blocks.Start, Bytes.Between(arena->Blocks.Start, arena->Blocks.Last + Tag.Size));
    }

    [MethodImpl(NoInlining)]
    private static void* AllocateByWalk(Descriptor* arena, nuint size, byte* file, int line)
    {
        void* payload = arena->Blocks.Allocate(size);
        if (payload == null)
            return AllocateSlow(arena, size, file, line);
        return payload;
    }

    [MethodImpl(NoInlining)]
    private static void FreeByWalk(Descriptor* arena, void* pointer, byte* file, int line)
    {
        if (!arena->Blocks.TryFree(pointer))
            FreeSlow(arena, pointer, file, line);
    }

    [MethodImpl(NoInlining)]
    private static void* AllocateSlow(Descriptor* arena, nuint size, byte* file, int line)
    {
        using (EnterToChange(arena))
        {
            void* payload = arena->IsWatched ? AllocateWatched(arena, size) : arena->Blocks.Allocate(size);
            if (payload != null)
                return payload;
        }

        Writer.Open(Files.StandardError, out Writer report);
        EndWithCaller(ref report.Put("malloc: Unable to allocate "u8).PutNumber(size).Put(" bytes"u8), file, line);
        return Errno.Fail(Errno.NoMemory);
    }

    [MethodImpl(NoInlining)]
    private static void FreeSlow(Descriptor* arena, void* pointer, byte* file, int line)
    {
        using (EnterToChange(arena))
        {
            if (pointer == null || (arena->IsWatched ? TryFreeWatched(arena, pointer) : arena->Blocks.TryFree(pointer)))
                return;
        }

        Writer.Open(Files.StandardError, out Writer report);
        EndWithCaller(ref report.Put("free: Inappropriate pointer"u8), file, line);
        BadFree.Act(ErrorAction.Report);
    }

    [MethodImpl(NoInlining)]
    private static void* AllocateWatched(Descriptor* arena, nuint size)
    {
        void* payload = WatchedArena.Allocate(arena->Blocks, size);
        Annotations.Allocated(arena, payload, size);
        return payload;
    }

    [MethodImpl(NoInlining)]
    private static bool TryFreeWatched(Descriptor* arena, void* pointer)
    {
        nuint size = arena->Blocks.SizeAssumingLive(pointer);
        if (!WatchedArena.TryFree(arena->Blocks, pointer))
            return false;
        Annotations.Freed(arena, pointer, size);
        return true;
    }

    private static void EndWithCaller(ref Writer report, byte* file, int line) =>
        report.Put(" ("u8).PutUserText(file != null ? Text.FromCString(file) : "?"u8).Put(':').PutNumber((uint)line)
            .Put(')').EndLine();

    /// <summary>The layout of <c>mymalloc_arena</c>. Add fields only at the end.</summary>
    public struct Descriptor
    {
        public nuint StructSize;
        public FixedArena Blocks;
        public byte* IsSingleThreaded;
        public nuint IsFinished;

        /// <summary>A program that was built with an older header never calls <see cref="Start"/>.</summary>
        public readonly bool IsWatched => IsSingleThreaded == Threads.Never;
    }

    private readonly ref struct Scope(Annotations.Quiet quiet, FutexLock.Scope held)
    {
        private readonly Annotations.Quiet _quiet = quiet;
        private readonly FutexLock.Scope _held = held;

        public void Dispose()
        {
            _held.Dispose();
            _quiet.Dispose();
        }
    }
}
