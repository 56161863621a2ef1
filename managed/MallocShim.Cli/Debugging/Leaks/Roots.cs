namespace MallocShim.Cli.Debugging.Leaks;

/// <summary>
/// The memory from which blocks count as reachable. A false report is worse than a miss, so that is all of the
/// process's, less what is known to be the library's own or the dead part of a stack.
/// </summary>
internal static class Roots
{
    // Reading all of a shared mapping gives memory to its holes, and looking through a closed one takes a second for
    // each TiB. So beyond these sizes, only the resident pages of the first are read, and none of the second.
    private const ulong LargestShared = 64 << 20, LargestClosed = 1 << 30;

    // A thread's stack lies above a closed mapping of at most this size. Its thread-local storage is at the top.
    private const ulong LargestStackGuard = 1 << 20, StorageSearched = 1 << 18;

    // As in the library's EndedStack.
    private const ulong EndedStackMark = 0x6B63617453646E45;

    public static void Visit(
        ProcessMemory memory, List<AddressRange> own, List<ThreadState> threads, ProcessMemory.Visitor visit)
    {
        foreach (ThreadState thread in threads)
            visit(0, thread.Registers);

        own.Sort((first, second) => first.Start.CompareTo(second.Start));
        int next = 0;
        foreach ((int index, Mapping mapping) in memory.Mappings.Index().Where(each => MayHoldPointers(each.Item)))
        {
            PageChoice choice = !mapping.IsShared ? PageChoice.Written
                : mapping.Range.Size <= LargestShared && mapping.Permissions[1] == 'w' ? PageChoice.All
                : PageChoice.Resident;
            (ulong start, ulong end) = (LiveStart(memory, index, threads), mapping.Range.End);
            for (; next < own.Count && own[next].Start < end; next++)
            {
                memory.Visit(new AddressRange(start, Math.Max(start, own[next].Start)), choice, visit);
                if ((start = Math.Max(start, own[next].End)) > end)
                    break;
            }
            if (start < end)
                memory.Visit(new AddressRange(start, end), choice, visit);
        }
    }

    /// <summary>Reading a device's memory may have effects.</summary>
    private static bool MayHoldPointers(Mapping mapping) =>
        !(mapping.IsClosed && mapping.Range.Size > LargestClosed)
        && !mapping.Name.StartsWith("[v", StringComparison.Ordinal)
        && (!mapping.Name.StartsWith("/dev/", StringComparison.Ordinal)
            || mapping.Name.StartsWith("/dev/zero", StringComparison.Ordinal)
            || mapping.Name.StartsWith("/dev/shm/", StringComparison.Ordinal));

    /// <summary>
    /// Where a mapping's live part starts. It must surely be one thread's stack and nothing else, because a coroutine's
    /// stack may lie among other data.
    /// </summary>
    private static ulong LiveStart(ProcessMemory memory, int index, List<ThreadState> threads)
    {
        (AddressRange range, _, string name) = memory.Mappings[index];
        bool hasGuard = index > 0 && memory.Mappings[index - 1] is { IsClosed: true, Range: var guard }
            && guard.End == range.Start && guard.Size <= LargestStackGuard && !name.StartsWith('/');
        if (name != "[stack]" && !hasGuard)
            return range.Start;

        return threads.FindAll(thread => range.Holds(thread.StackBottom) || range.Holds(thread.Storage)) switch
        {
            [] when hasGuard => TopOfEndedStack(memory, range) ?? range.Start,
            [var only] when range.Holds(only.StackBottom) && (name == "[stack]" || range.Holds(only.Storage)) =>
                only.StackBottom,
            _ => range.Start,
        };
    }

    private static ulong? TopOfEndedStack(ProcessMemory memory, AddressRange range)
    {
        ulong? top = null;
        memory.Visit(
            range with { Start = range.End - Math.Min(range.Size, StorageSearched) },
            PageChoice.Written,
            (address, words) =>
            {
                for (int index = 0; index + 1 < words.Length; index++, address += sizeof(ulong))
                {
                    if (words[index] == (EndedStackMark ^ address) && range.Holds(words[index + 1]))
                        top ??= Math.Min(words[index + 1], address);
                }
            });
        return top;
    }
}
