using System.Runtime.InteropServices;

namespace MallocShim.Cli.Traces;

/// <summary>
/// The blocks that are live at one point of a trace, by the trace's name for them: an address or an id. It turns calls
/// into steps, and its memory follows the live blocks alone.
/// </summary>
internal sealed class Ledger
{
    public const int MostLiveBlocks = 100_000_000;
    public const long LargestRequest = 256L << 30;
    public const long MostLiveBytes = 1L << 40;

    private readonly Dictionary<long, (int Slot, long Size)> _live = [];
    private readonly Stack<int> _spareSlots = new();

    /// <summary>The bytes asked for and not yet freed.</summary>
    public long LiveBytes { get; private set; }

    public long PeakLiveBytes { get; private set; }

    /// <summary>Every slot is below this.</summary>
    public int SlotCount { get; private set; }

    public long? SizeOf(long name) => _live.TryGetValue(name, out (int Slot, long Size) block) ? block.Size : null;

    /// <summary>A name that is live already is taken over: its block was freed where the trace did not see.</summary>
    public Step Allocate(long name, ulong size, byte alignmentShift = 0)
    {
        ref (int Slot, long Size) block = ref CollectionsMarshal.GetValueRefOrAddDefault(_live, name, out bool isLive);
        if (!isLive)
            block.Slot = _spareSlots.TryPop(out int spare) ? spare : NewSlot();
        SetSize(ref block.Size, size);
        return new Step(isLive ? StepKind.Resize : StepKind.Allocate, block.Slot, block.Size, alignmentShift);
    }

    /// <summary>Resizing a name that is not live allocates.</summary>
    public Step Resize(long name, long newName, ulong size)
    {
        if (name != newName && _live.Remove(name, out (int Slot, long Size) block) && !_live.TryAdd(newName, block))
            LiveBytes -= block.Size;
        return Allocate(newName, size);
    }

    /// <summary>Gives a step of no kind if the name is not live.</summary>
    public Step Free(long name)
    {
        if (!_live.Remove(name, out (int Slot, long Size) block))
            return default;
        LiveBytes -= block.Size;
        _spareSlots.Push(block.Slot);
        return new Step(StepKind.Free, block.Slot);
    }

    private int NewSlot() =>
        SlotCount < MostLiveBlocks
            ? SlotCount++
            : throw new InvalidDataException("more than 100 million blocks are live, which is the limit");

    private void SetSize(ref long held, ulong size)
    {
        if (size > LargestRequest)
            throw new InvalidDataException("a request of " + size + " bytes is beyond the limit of 256 GiB");
        LiveBytes += (long)size - held;
        held = (long)size;
        if (LiveBytes > PeakLiveBytes)
        {
            PeakLiveBytes = LiveBytes <= MostLiveBytes
                ? LiveBytes
                : throw new InvalidDataException("more than 1 TiB is live, which is the limit");
        }
    }
}
