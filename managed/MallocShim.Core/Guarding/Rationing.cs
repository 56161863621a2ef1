using System.Numerics;
using MallocShim.Core.Os;
using MallocShim.Core.Profiling;
using MallocShim.Core.Support;

namespace MallocShim.Core.Guarding;

/// <summary>What <c>MALLOCSHIM_GUARD</c> asks for.</summary>
internal enum GuardMode
{
    Off,

    /// <summary>A random sample of the blocks gets guard pages, and the others are not checked.</summary>
    Sampled,

    /// <summary>
    /// Every block is checked: by guard pages while those are affordable, and otherwise by red zones.
    /// </summary>
    Debug,

    /// <summary>
    /// As <see cref="Debug"/>, but with no limit on the time that guard pages cost, and a higher one on memory.
    /// </summary>
    All,
}

/// <summary>
/// Decides which blocks get guard pages. Each such block costs about a page of memory, system calls, and perhaps two
/// mappings.
/// </summary>
internal unsafe struct Rationing
{
    /// <summary>
    /// When guarding every block is not affordable, one in this many is still guarded. A 4 KiB page for each averages
    /// 16 bytes a block.
    /// </summary>
    public const nuint FallbackOneIn = 256;

    // Without markers, each live block costs two of the 65,530 mappings that Linux allows, and the program needs its
    // own. Sampled blocks may go on to twice this limit.
    private const nuint MostUnmarked = 10_000;
    private const nuint MostWasted = 32 * Bytes.MiB, MostWastedForAll = Bytes.GiB;

    // The estimated costs of guarding, in nanoseconds. A token bucket allows a burst of one second, and then a tenth of
    // the time. Costs are not measured, so that the same blocks are guarded at first however busy the machine is.
    private const long BlockCost = 8000, PageCost = 1000, MostPagesCharged = 4096;
    private const long Burst = 1_000_000_000, NanosecondsPerMillisecond = 1_000_000 / 10;

    private static ulong s_draws;

    private TokenBucket _timeBudget;

    /// <summary>
    /// Counts one of a thread's allocations, and says whether it is sampled, as one in <c>oneIn</c> is. Needs no lock.
    /// </summary>
    public static bool IsSampled(Sampler* thread, nuint oneIn)
    {
        if (thread->CallsLeft == 0)
        {
            // The gaps are roughly exponential, so that a thread's first calls have the same chance as its later ones.
            ulong random =
                Hash.Mix(Hash.Mix((ulong)thread + (ulong)Kernel.ProcessId, Interlocked.Increment(ref s_draws)), 1) | 1;
            int zeros = BitOperations.LeadingZeroCount(random);
            double halvings = zeros + ((long)(random & 0xFFFF) / 65536.0);
            thread->CallsLeft = 1 + (nuint)Amount.Round((long)(oneIn - 1) * halvings / 1.5);
        }
        return --thread->CallsLeft == 0;
    }

    /// <summary>Whether the limits on mappings and memory allow another sampled block.</summary>
    public static bool HasRoom(GuardMode mode, in GuardedBlocks blocks) =>
        (blocks.HasMarkers || blocks.LiveCount < 2 * MostUnmarked)
        && (mode != GuardMode.Sampled || blocks.WastedBytes < MostWasted);

    /// <summary>
    /// Names the limit that guarding this block would exceed, for the message. If there is none, returns empty text,
    /// and charges the block to the time budget.
    /// </summary>
    public Text Shortage(GuardMode mode, in GuardedBlocks blocks, nuint size)
    {
        if (!blocks.HasMarkers && blocks.LiveCount >= MostUnmarked)
            return "too many mappings"u8;

        // A large block wastes little for its size, so the limit on memory does not apply to it.
        if (size < 4 * Pages.Size && blocks.WastedBytes >= (mode == GuardMode.All ? MostWastedForAll : MostWasted))
            return "too much memory"u8;
        if (mode == GuardMode.All)
            return default;

        long now = Clock.Now;
        if (!_timeBudget.HasTokens(Burst, now, NanosecondsPerMillisecond))
            return "too much time (see --all)"u8;
        _timeBudget.Spend(
            BlockCost + (Math.Min((long)(size >> 12), MostPagesCharged) * PageCost), now, NanosecondsPerMillisecond);
        return default;
    }
}
