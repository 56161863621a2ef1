using MallocShim.Core.Blocks;
using MallocShim.Core.Inspection;
using MallocShim.Core.Os;
using MallocShim.Core.Watching;

namespace MallocShim.Core.Process;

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
            && ProcessHeap.Heap.Blocks.Space.Footprint.HasRoomFor(length);
        byte* block = isPossible ? Pages.MapAligned(length, alignment) : null;
        if (block == null || TryNote(block, length, size, alignment, call))
            return block;
        Pages.Unmap(block, length);
        return null;
    }

    /// <summary>Defers a free. If there is no memory for the journal's entry, the block leaks.</summary>
    public static void Free(void* pointer) => TryNote(pointer, 0, 0, 0, default);

    /// <returns>False, with nothing changed, if the pointer is not a live block.</returns>
    public static bool TryReallocate(void* pointer, nuint size, out void* result)
    {
        nuint oldSize = UsableSize(pointer);
        result = oldSize != 0 ? Allocate(size, Block.Alignment, Call.Malloc) : null;
        if (result != null)
        {
            Bytes.Copy(pointer, result, Math.Min(oldSize, size));
            Free(pointer);
        }
        return oldSize != 0;
    }

    public static nuint UsableSize(void* pointer)
    {
        for (var entry = (Entry*)Volatile.Read(ref s_journal); entry != null; entry = entry->Next)
        {
            if (entry->Block == pointer)
                return entry->Length;
        }
        return Inspector.UsableSizeDuringFork(ref ProcessHeap.Allocator, pointer) is > 0 and var size
            ? size
            : ProcessHeap.Watcher.Guard.UsableSize(pointer, isHeapHeld: true);
    }

    /// <summary>
    /// Applies the entries, oldest first. The forking thread calls it after the detours have ended, while it still
    /// holds every lock.
    /// </summary>
    public static void ApplyJournal()
    {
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
            Apply(entry);
            Pages.Unmap(entry, Pages.Size);
        }
    }

    private static void Apply(Entry* entry)
    {
        if (entry->Length != 0)
        {
            ProcessHeap.Heap.Adopt((byte*)entry->Block, entry->Length);
            ProcessHeap.Watcher.NoteAllocated(entry->Call, entry->Size, entry->Alignment, entry->Block);
        }
        else if (!ProcessHeap.Watcher.TryFree(ThreadData.Current->Cache, &ThreadData.Current->Sampler, entry->Block))
        {
            BadFree.Report("free"u8, entry->Block);
        }
    }

    private static bool TryNote(void* block, nuint length, nuint size, nuint alignment, Call call)
    {
        var entry = (Entry*)Pages.Map(Pages.Size);
        if (entry == null)
            return false;

        *entry = new Entry { Block = block, Length = length, Size = size, Alignment = alignment, Call = call };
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
    }
}
