using MallocShim.Native;

namespace MallocShim;

/// <summary>How to make a <see cref="NativeHeap"/>.</summary>
public sealed record NativeHeapOptions
{
    /// <summary>Which free block serves a request.</summary>
    public Policy Policy { get; init; } = Policy.Fast;

    /// <summary>What the gauges of the meter "MallocShim" call the heap.</summary>
    public string Name { get; init; } = "default";

    /// <summary>The most bytes that the heap may take from the system; null for no limit.</summary>
    public long? Limit { get; init; }

    /// <summary>A block is split only if this many bytes of payload remain. Less than 24 counts as 24.</summary>
    public int SplitThreshold { get; init; }

    /// <summary>Whether a split hands out the tail of a block rather than its front.</summary>
    public bool HandOutTail { get; init; }

    /// <summary>How many bytes too large a block may be for <see cref="Policy.GoodFit"/> to stop at it.</summary>
    public int Slack { get; init; } = 16;

    /// <summary>
    /// Whether the heap grows by just what is missing and never shrinks, so that its size shows the policy alone.
    /// </summary>
    public bool GrowExactly { get; init; }

    internal unsafe mallocshim_heap_options ToNative()
    {
        if (!Enum.IsDefined(Policy))
            throw new ArgumentOutOfRangeException(nameof(Policy), Policy, "There is no such policy.");
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(Limit ?? 1, nameof(Limit));
        ArgumentOutOfRangeException.ThrowIfNegative(SplitThreshold);
        ArgumentOutOfRangeException.ThrowIfNegative(Slack);

        return new mallocshim_heap_options
        {
            struct_size = (nuint)sizeof(mallocshim_heap_options),
            policy = (mallocshim_policy)Policy,
            flags = (HandOutTail ? (uint)mallocshim_flag.MALLOCSHIM_HAND_OUT_TAIL : 0)
                | (GrowExactly ? (uint)mallocshim_flag.MALLOCSHIM_GROW_EXACTLY : 0),
            split_threshold = (nuint)SplitThreshold,
            slack = (nuint)Math.Max(Slack, 1), // In C, zero asks for the default.
            limit = (nuint)(Limit ?? 0),
        };
    }
}
