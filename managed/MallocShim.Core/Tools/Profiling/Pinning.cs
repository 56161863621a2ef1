using System.Numerics;
using System.Runtime.Intrinsics;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Fast.Slabs;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>
/// Charges each live block for the free bytes that it pins: those that stay resident because they share a page with it.
/// The charges add up to the census's pinned bytes. Other threads may change slots' states meanwhile, which only makes
/// a figure slightly off.
/// </summary>
internal static unsafe class Pinning
{
    /// <summary>
    /// The bytes of live slots in a range, which must lie within the slab's slots. In a host, cached slots count too.
    /// </summary>
    public static nuint LiveBytesIn(Slab* slab, byte* start, byte* end)
    {
        if (slab->Host != null)
            return slab->Host->CountTaken(slab->Host->UnitAt(start), slab->Host->UnitAt(end)) * Host.Unit;
        uint first = (uint)Bytes.Between(slab->Start, start) / slab->SlotSize;
        uint last = (uint)Bytes.Between(slab->Start, end - 1) / slab->SlotSize;
        nuint before = Bytes.Between(slab->AddressOf(first), start);
        nuint after = Bytes.Between(end, slab->AddressOf(last + 1));
        nuint whole = CountLive(slab->States + first, slab->States + last + 1) * slab->SlotSize;
        nuint outside = (IsLive(slab->States[first]) ? before : 0) + (IsLive(slab->States[last]) ? after : 0);
        return Math.Min(Bytes.Beyond(whole, outside), Bytes.Between(start, end));
    }

    /// <summary>
    /// A slot's share of the free bytes on its first and last pages, in proportion to its part of the live bytes on
    /// each.
    /// </summary>
    public static double ChargeOf(Slab* slab, byte* slot, byte* end)
    {
        byte* firstPage = Bytes.RoundDown(slot, Pages.Size), lastPage = Bytes.RoundDown(end - 1, Pages.Size);
        return ChargeOn(firstPage, slab, slot, end) + (lastPage != firstPage ? ChargeOn(lastPage, slab, slot, end) : 0);
    }

    /// <summary>
    /// A block's charge. Only its neighbours can be found from its header, so it is charged for the free bytes next to
    /// it, up to the edge of the page. If another live block ends that gap within the page, the two get half each.
    /// </summary>
    public static double ChargeOf(Block block)
    {
        nuint below = (nuint)block.Address & (Pages.Size - 1), above =
            (0 - (nuint)block.Next.Address) & (Pages.Size - 1);
        return Share(block.FollowsFree ? block.PreviousSize : 0, below)
            + Share(block.Next.IsFree ? block.Next.Size : 0, above);

        static double Share(nuint free, nuint toEdge) => free < toEdge ? (long)free / 2.0 : (long)toEdge;
    }

    private static double ChargeOn(byte* page, Slab* slab, byte* slot, byte* slotEnd)
    {
        byte* start = Bytes.Max(page, slab->Start);
        byte* end = Bytes.Min(page + Pages.Size, slab->End);
        long own = Bytes.Min(end, slotEnd) - Bytes.Max(start, slot);
        long live = Math.Max((long)LiveBytesIn(slab, start, end), own);
        return (double)(end - start - live) * own / live;
    }

    private static bool IsLive(SlotState state) => state >= SlotState.Live;

    private static nuint CountLive(SlotState* state, SlotState* end)
    {
        nuint count = 0;
        for (; state + Vector128<byte>.Count <= end; state += Vector128<byte>.Count)
        {
            var live =
                Vector128.GreaterThanOrEqual(Vector128.Load((byte*)state), Vector128.Create((byte)SlotState.Live));
            count += (nuint)BitOperations.PopCount(live.ExtractMostSignificantBits());
        }

        for (; state < end; state++)
            count += IsLive(*state) ? 1u : 0;
        return count;
    }
}
