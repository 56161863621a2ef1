using MallocShim.Core.Base.Os;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Tools.Guarding;
using MallocShim.Core.Tools.Watching;

namespace MallocShim.Core.Entry.Process;

/// <summary>
/// Serves, without a lock, the calls that cannot wait for a fork any longer. A new block gets a mapping of its own, and
/// a free is deferred. Each call adds an entry, in a page of its own, to a journal that parent and child both apply to
/// the heap after the fork.
/// </summary>
internal static unsafe class ForkDetour
{
    // The newest entry. One compare-and-swap publishes an entry, so the child sees all of it or none.
    private static nint s_journal;

    /// <summary>Gives zeroed memory, or null.</summary>
    public static void* Allocate(nuint size, nuint alignment, Call call)
    {
        nuint length = Pages.RoundUp(Math.Max(size, 1));
        bool isPossible = size <= Block.MaxRequest && alignment <= Block.MaxRequest
            && ProcessHeap.Allocator.Space.Footprint.HasRoomFor(length);
        byte* block = isPossible ? Pages.MapAligned(length, alignment) : null;
        if (block == null
            || TryNote(new Entry { Block = block, Length = length, Size = size, Alignment = alignment, Call = call }))
        {
            return block;
        }

        Pages.Unmap(block, length);
        return null;
    }

    /// <summary>
    /// Defers a free. A slot is marked as cached meanwhile, so that the fast path refuses a second free. If there is no
    /// memory for the journal's entry, the block leaks.
    /// </summary>
    /// <returns>False, with nothing changed, if the pointer is not a live block.</returns>
    public static bool TryFree(void* pointer)
    {
        if (!TryMeasure(pointer, out _))
            return false;

        // The entry comes first, so that the child never sees a marked slot without one.
        bool isSlot = ProcessHeap.Allocator.IsSlot(pointer, out _, out SlotState* state);
        if (TryNote(new Entry { Block = pointer, State = isSlot ? *state : default }) && isSlot)
            *state = SlotState.Cached;
        return true;
    }

    /// <returns>False, with nothing changed, if the pointer is not a live block.</returns>
    public static bool TryReallocate(void* pointer, nuint size, out void* result)
    {
        bool isLive = TryMeasure(pointer, out nuint oldSize);
        result = isLive ? Allocate(size, Block.Alignment, Call.Malloc) : null;
        if (result != null)
        {
            Bytes.Copy(pointer, result, Math.Min(oldSize, size));
            TryFree(pointer);
        }
        return isLive;
    }

    /// <summary>Whether a pointer is a live block, and its size. The newest entry about it decides.</summary>
    public static bool TryMeasure(void* pointer, out nuint size)
    {
        for (var entry = (Entry*)Volatile.Read(ref s_journal); entry != null; entry = entry->Next)
        {
            if (entry->Block == pointer)
                return (size = entry->Length) != 0;
        }
        return SpareHeap.TryMeasure(pointer, out size);
    }

    /// <summary>
    /// Applies the entries, oldest first. The forking thread calls it after the detours have ended, while it still
    /// holds every lock.
    /// </summary>
    /// <param name="notice">What the guard finds, for the caller to publish.</param>
    /// <returns>A pointer that two threads freed at the same instant, or null.</returns>
    public static void* ApplyJournal(ref Notice notice)
    {
        void* refused = null;
        Entry* oldest = null;
        for (var entry = (Entry*)s_journal; entry != null; entry = (Entry*)s_journal)
        {
            s_journal = (nint)entry->Next;
            entry->Next = oldest;
            oldest = entry;
        }

        while (oldest != null)
        {
            Entry* entry = oldest;
            oldest = entry->Next;
            refused = TryApply(entry, ref notice) ? refused : entry->Block;
            Pages.Unmap(entry, Pages.Size);
        }
        return refused;
    }

    private static bool TryApply(Entry* entry, ref Notice notice)
    {
        if (entry->Length != 0)
        {
            ProcessHeap.Allocator.Mapped.Adopt((byte*)entry->Block, entry->Length);
            ProcessHeap.Watcher.NoteAllocated(entry->Call, entry->Size, entry->Alignment, entry->Block);
            return true;
        }

        if (ProcessHeap.Allocator.IsSlot(entry->Block, out _, out SlotState* state))
            *state = entry->State;
        ThreadData* thread = ThreadData.Current;
        return SpareHeap.Holds(entry->Block)
            ? SpareHeap.TryFree(entry->Block)
            : ProcessHeap.Watcher.TryFree(thread->Cache, &thread->Sampler, entry->Block, default, ref notice);
    }

    private static bool TryNote(in Entry contents)
    {
        var entry = (Entry*)Pages.Map(Pages.Size);
        if (entry == null)
            return false;

        *entry = contents;
        do
            entry->Next = (Entry*)Volatile.Read(ref s_journal);
        while (Interlocked.CompareExchange(ref s_journal, (nint)entry, (nint)entry->Next) != (nint)entry->Next);
        return true;
    }

    private struct Entry
    {
        public Entry* Next;
        public void* Block;

        /// <summary>The length of the block's mapping; 0 for a free.</summary>
        public nuint Length;
        public nuint Size;
        public nuint Alignment;
        public Call Call;

        /// <summary>The state that a freed slot had.</summary>
        public SlotState State;
    }
}
