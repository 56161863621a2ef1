using System.Numerics;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Tools.Profiling;

namespace MallocShim.Core.Tools.Guarding;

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

/// <summary>Leave to guard one block. The default is a refusal.</summary>
/// <param name="IsGiven">Whether the block may be guarded.</param>
/// <param name="IsFromReserve">Whether it is charged to the <see cref="Reserve"/>.</param>
/// <param name="NeedsMarkers">Whether to close its cell by guard markers, so that it adds no mapping.</param>
internal readonly record struct Grant(bool IsGiven, bool IsFromReserve, bool NeedsMarkers);

/// <summary>
/// Decides which blocks get guard pages. Each such block costs about a page of memory, system calls, and a mapping.
/// Every block does while that is within the common bounds. Beyond them, a block must be drawn at random, or its call
/// stack must have a claim on the <see cref="Reserve"/>.
/// </summary>
internal unsafe struct Rationing
{
    /// <summary>
    /// When guarding every block is not affordable, one in this many is still guarded. A 4 KiB page for each averages
    /// 16 bytes a block.
    /// </summary>
    public const nuint FallbackOneIn = 256;

    // Linux allows a process 65,530 mappings, and the program needs its own. When every block is checked, the drawn
    // ones may go on to twice this limit, and the reserve may add almost as many again.
    private const nuint MostMappings = 10_000;
    private const nuint MostWasted = 32 * Bytes.MiB, MostWastedForAll = Bytes.GiB;

    // The bytes of cells in the quarantine. A small block's cell is two pages, and its record a 128th of that.
    private const nuint MostCells = Bytes.GiB, MostCellsIfSampled = 32 * Bytes.MiB, CellsPerByte = 128;

    // A program may lower its limits at any time, so they are read again after so many guarded blocks. Until then, that
    // many pages too many may be wasted.
    private const int BlocksPerReading = 64;

    // The estimated costs of guarding, in nanoseconds. A token bucket allows a burst, and then a twentieth of the time.
    // Costs are not measured, so that the same blocks are guarded at first however busy the machine is.
    private const long BlockCost = 12_000, PageCost = 1000, MostPagesCharged = 4096;
    private const long Burst = 800_000_000, NanosecondsPerMillisecond = 1_000_000 / 20;

    private static ulong s_draws;

    private TokenBucket _timeBudget;
    private Reserve _reserve;
    private nuint _heapLimit;
    private int _blocksLeft;
    private bool _hasMarkers;

    public GuardMode Mode { get; private set; }

    /// <summary>
    /// A 32nd of the lowest limit on the process's memory. Each of the guard's four uses of memory stays within it: the
    /// wasted pages, the two quarantines, and the call stacks.
    /// </summary>
    public nuint Allowance { get; private set; }

    public readonly nuint CellQuarantine =>
        Math.Min((Mode == GuardMode.Sampled ? MostCellsIfSampled : MostCells) / CellsPerByte, Allowance) * CellsPerByte;

    public readonly nuint FilledQuarantine => Math.Min(Quarantine.MostBytes, Allowance);

    private readonly nuint ReserveSize => Mode == GuardMode.Sampled ? 0 : Math.Min(Reserve.MostWasted, Allowance / 2);

    private readonly nuint CommonAllowance => Allowance - ReserveSize;

    /// <param name="mode">What the user asked for.</param>
    /// <param name="heapLimit">The value of <c>MALLOCSHIM_LIMIT</c>, or 0.</param>
    public void Open(GuardMode mode, nuint heapLimit)
    {
        (Mode, _heapLimit) = (mode, heapLimit != 0 ? heapLimit : nuint.MaxValue);
        _hasMarkers = mode == GuardMode.All && Pages.GuardMarkersWork();
    }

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

    /// <summary>Counts a block that is drawn or guarded, and now and then reads the limits again.</summary>
    /// <returns>Whether it did.</returns>
    public bool TryRenewAllowance()
    {
        if (--_blocksLeft > 0)
            return false;
        _blocksLeft = BlocksPerReading;
        Allowance = Math.Min(_heapLimit, Pages.LowestLimit) / 32;
        return true;
    }

    /// <summary>Decides on a block, and charges its time.</summary>
    /// <param name="blocks">The guarded blocks so far.</param>
    /// <param name="stack">Its call stack; null if only samples are checked.</param>
    /// <param name="size">Its size.</param>
    /// <param name="isDrawn">Whether it was drawn at random.</param>
    /// <param name="shortage">The common bound that it would exceed, for the message; or empty text.</param>
    public Grant Decide(in GuardedBlocks blocks, StackUse* stack, nuint size, bool isDrawn, out Text shortage)
    {
        long now = stack != null ? Clock.Now : 0;
        long cost = BlockCost + (Math.Min((long)(size >> 12), MostPagesCharged) * PageCost);
        shortage = Shortage(blocks, size, now);
        bool isFromReserve = false;
        if (shortage.IsEmpty)
            _timeBudget.Spend(cost, now, NanosecondsPerMillisecond);
        else if (stack == null || blocks.WastedBytes >= Allowance)
            return default;
        else if (!(isDrawn && HasRoomForDrawn(blocks)) && !(isFromReserve = TryClaim(blocks, stack, cost, now)))
            return default;

        if (stack != null)
            stack->NoteGuarded(now);

        // Markers add no mapping, but lie in one that looks readable, which misleads a program that reads all its
        // memory. So only GuardMode.All uses them, and last.
        return new Grant(IsGiven: true, isFromReserve, _hasMarkers && blocks.Mappings >= MostMappings);
    }

    private readonly Text Shortage(in GuardedBlocks blocks, nuint size, long now)
    {
        if (blocks.Mappings >= (_hasMarkers ? 2 * MostMappings : MostMappings))
            return "too many mappings"u8;

        // A large block wastes little for its size, so only the process's own limits apply to it.
        nuint mostWasted = Mode == GuardMode.All ? MostWastedForAll : MostWasted;
        bool isLarge = size >= 4 * Pages.Size && Mode != GuardMode.Sampled;
        if (blocks.WastedBytes >= (isLarge ? CommonAllowance : Math.Min(mostWasted, CommonAllowance)))
            return "too much memory"u8;
        return Mode == GuardMode.Debug && !_timeBudget.HasTokens(Burst, now, NanosecondsPerMillisecond)
            ? "too much time (see --all)"u8
            : default(Text);
    }

    private readonly bool HasRoomForDrawn(in GuardedBlocks blocks) =>
        blocks.Mappings < 2 * MostMappings && blocks.WastedBytes < CommonAllowance + blocks.LentByReserve;

    private bool TryClaim(in GuardedBlocks blocks, StackUse* stack, long cost, long now) =>
        Reserve.HasMemoryFor(stack, blocks.LentByReserve, ReserveSize)
        && (Mode == GuardMode.All || _reserve.TrySpendTime(stack, cost, now));
}
