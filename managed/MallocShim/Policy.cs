using MallocShim.Native;

namespace MallocShim;

/// <summary>The rule for which free block serves a request.</summary>
public enum Policy
{
    /// <summary>The smallest free block that fits. It wastes the least memory.</summary>
    BestFit = mallocshim_policy.MALLOCSHIM_BEST_FIT,

    /// <summary>The free block with the lowest address that fits.</summary>
    FirstFit = mallocshim_policy.MALLOCSHIM_FIRST_FIT,

    /// <summary>The largest free block.</summary>
    WorstFit = mallocshim_policy.MALLOCSHIM_WORST_FIT,

    /// <summary>The first block that fits in a list with the last freed first. It scans that list.</summary>
    LifoFit = mallocshim_policy.MALLOCSHIM_LIFO_FIT,

    /// <summary>
    /// The first block in that list within <see cref="NativeHeapOptions.Slack"/>, else the smallest that fits.
    /// </summary>
    GoodFit = mallocshim_policy.MALLOCSHIM_GOOD_FIT,

    /// <summary>A slot in a slab of its size class. It is the quickest, and the default.</summary>
    Fast = mallocshim_policy.MALLOCSHIM_FAST,
}
