using System.Numerics;
using MallocShim.Core.Os;
using MallocShim.Core.Profiling;
using MallocShim.Core.Support;

namespace MallocShim.Core.Guarding;

/// <summary>What <c>MALLOCSHIM_GUARD</c> asks for.</summary>
internal enum GuardMode
{
    Off,

    /// <summary>A few blocks are guarded, and the others are not checked.</summary>
    Sampled,

    /// <summary>Every block is checked: guarded while that is affordable, and else filled.</summary>
    Debug,

    /// <summary>The same, however long the guards take.</summary>
    All,
}

/// <summary>
/// Decides which blocks get guard pages. Those cost a page of memory each, system calls, and perhaps mappings.
/// </summary>
internal unsafe struct Rationing
{
    /// <summary>
    /// When the guards are not affordable, one block in so many still gets them. A page for each is 16 bytes a block.
    /// </summary>
    public const nuint Share = 256;

    // Linux allows 65,530 mappings, and the program needs its own. Blocks that were drawn may take as many again.
    private const nuint MostUnmarked = 10_000;
    private const nuint MostWasted = 32 * Bytes.MiB, MostWastedForAll = Bytes.GiB;

    // What guards are reckoned to cost, in nanoseconds. They get a second at once, and then a tenth of the time.
    // The cost is not measured, so that the same blocks are guarded at first however busy the machine is.
    private const long BlockCost = 8000, PageCost = 1000, MostPagesCharged = 4096;
    private const long Burst = 1_000_000_000, NanosecondsPerMillisecond = 1_000_000 / 10;

    private static ulong s_draws;

    private Allowance _time;

    /// <summary>
    /// Counts one of a thread's allocations, and says whether it is the one in so many. Needs no lock.
    /// </summary>
    public static bool Draws(Sampler* thread, nuint oneIn)
    {
        if (thread->CallsLeft == 0)
        {
            // The wait is about exponential, so that a thread's first calls have the same chance as its later ones.
            ulong random =
                Hash.Mix(Hash.Mix((ulong)thread + (ulong)Kernel.ProcessId, Interlocked.Increment(ref s_draws)), 1) | 1;
            int zeros = BitOperations.LeadingZeroCount(random);
            double halvings = zeros + ((long)(random & 0xFFFF) / 65536.0);
            thread->CallsLeft = 1 + (nuint)Amount.Round((long)(oneIn - 1) * halvings / 1.5);
        }
        return --thread->CallsLeft == 0;
    }

    /// <summary>Whether there is room for a block that was drawn.</summary>
    public static bool HasRoom(GuardMode mode, in GuardedBlocks blocks) =>
        (blocks.HasMarkers || blocks.LiveCount < 2 * MostUnmarked)
        && (mode != GuardMode.Sampled || blocks.WastedBytes < MostWasted);

    /// <summary>
    /// What there is too little of to guard this block as a matter of course. Empty if nothing: it is then paid for.
    /// </summary>
    public Text Shortage(GuardMode mode, in GuardedBlocks blocks, nuint size)
    {
        if (!blocks.HasMarkers && blocks.LiveCount >= MostUnmarked)
            return "too many mappings"u8;

        // The pages of a large block waste little of themselves.
        if (size < 4 * Pages.Size && blocks.WastedBytes >= (mode == GuardMode.All ? MostWastedForAll : MostWasted))
            return "too much memory"u8;
        if (mode == GuardMode.All)
            return default;

        long now = Clock.Now;
        if (!_time.OwesLessThan(Burst, now, NanosecondsPerMillisecond))
            return "too much time (see --all)"u8;
        _time.Spend(
            BlockCost + (Math.Min((long)(size >> 12), MostPagesCharged) * PageCost), now, NanosecondsPerMillisecond);
        return default;
    }
}
