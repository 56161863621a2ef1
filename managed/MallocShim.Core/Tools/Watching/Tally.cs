using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Watching;

/// <summary>The kinds of call that are counted. A trace stores each as its number plus 1.</summary>
internal enum Call
{
    Malloc,
    Calloc,
    Aligned,
    Realloc,
    Free,
}

/// <summary>
/// Counts a program's calls, and the requested bytes that are still live. The sizes are kept in a side table, so that
/// watching does not change the heap's layout.
/// </summary>
internal unsafe struct Tally
{
    private SideMemory _memory;
    private AddressMap _requests;
    private Counts _calls;

    public nuint LiveBytes { get; private set; }

    public nuint PeakLiveBytes { get; private set; }

    /// <summary>How many requests returned null.</summary>
    public nuint Failures { get; private set; }

    public nuint CountOf(Call call) => Unsafe.Add(ref _calls[0], (int)call);

    /// <summary>Records the result of a request. If the table cannot grow, the block's bytes are not counted.</summary>
    /// <param name="call">Its kind.</param>
    /// <param name="replaced">The block that it resized, or null.</param>
    /// <param name="block">Null if it failed.</param>
    /// <param name="request">The bytes asked for.</param>
    [MethodImpl(NoInlining)]
    public void Note(Call call, void* replaced, void* block, nuint request)
    {
        Unsafe.Add(ref _calls[0], (int)call)++;
        if (block == null)
        {
            Failures++;
            return;
        }

        if (replaced != null)
            Remove(replaced);
        // An earlier block at this address may have vanished without a free, as when an arena is unloaded.
        Remove(block);
        if (_requests.MakeRoom(ref _memory))
        {
            _requests.Add(block, request);
            LiveBytes += request;
            PeakLiveBytes = Math.Max(PeakLiveBytes, LiveBytes);
        }
    }

    [MethodImpl(NoInlining)]
    public void NoteFree(void* block)
    {
        Unsafe.Add(ref _calls[0], (int)Call.Free)++;
        Remove(block);
    }

    private void Remove(void* block)
    {
        AddressMap.Entry* entry = _requests.Find(block);
        if (entry == null)
            return;
        LiveBytes -= entry->Value;
        _requests.Remove(entry);
    }

    [InlineArray((int)Call.Free + 1)]
    private struct Counts
    {
        private nuint _first;
    }
}
