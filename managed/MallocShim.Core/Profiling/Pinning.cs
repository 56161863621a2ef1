using System.Numerics;
using System.Runtime.Intrinsics;
using MallocShim.Core.Blocks;
using MallocShim.Core.Os;
using MallocShim.Core.Slabs;

namespace MallocShim.Core.Profiling;

/// <summary>
/// The free bytes that live blocks keep resident by sharing their pages. Summed over all live blocks, the charges give
/// the census's pinned bytes. Threads may change slots' states meanwhile, which only moves a figure.
/// </summary>
internal static unsafe class Pinning
{
    /// <summary>The bytes of live slots between two addresses, which lie among a slab's slots.</summary>
    public static nuint LiveBytesIn(Slab* slab, byte* start, byte* end)
    {
        uint first = (uint)Bytes.Between(slab->Run.Start, start) / slab->SlotSize;
        uint last = (uint)Bytes.Between(slab->Run.Start, end - 1) / slab->SlotSize;
        nuint before = Bytes.Between(slab->AddressOf(first), start);
        nuint after = Bytes.Between(end, slab->AddressOf(last + 1));
        nuint whole = CountLive(slab->States + first, slab->States + last + 1) * slab->SlotSize;
        nuint outside = (IsLive(slab->States[first]) ? before : 0) + (IsLive(slab->States[last]) ? after : 0);
        return Math.Min(Bytes.Beyond(whole, outside), Bytes.Between(start, end));
    }

    /// <summary>A slot's share of the free bytes on its first page and its last, by its bytes there.</summary>
    public static double ChargeOf(Slab* slab, byte* slot)
    {
        byte* end = slot + slab->SlotSize;
        byte* firstPage = Bytes.RoundDown(slot, Pages.Size), lastPage = Bytes.RoundDown(end - 1, Pages.Size);
        return ChargeOn(firstPage, slab, slot) + (lastPage != firstPage ? ChargeOn(lastPage, slab, slot) : 0);
    }

    /// <summary>
    /// A header leads only to the neighbours. So the free bytes beside a block, up to its page's edge, are its own to
    /// answer for; and half of them, if another live block ends that stretch.
    /// </summary>
    public static double ChargeOf(Block block)
    {
        nuint below = (nuint)block.Address & (Pages.Size - 1), above =
            (0 - (nuint)block.Next.Address) & (Pages.Size - 1);
        return Share(block.FollowsFree ? block.PreviousSize : 0, below)
            + Share(block.Next.IsFree ? block.Next.Size : 0, above);

        static double Share(nuint free, nuint toEdge) => free < toEdge ? (long)free / 2.0 : (long)toEdge;
    }

    private static double ChargeOn(byte* page, Slab* slab, byte* slot)
    {
        byte* start = Bytes.Max(page, slab->Run.Start);
        byte* end = Bytes.Min(page + Pages.Size, slab->AddressOf((nuint)slab->Capacity));
        long own = Bytes.Min(end, slot + slab->SlotSize) - Bytes.Max(start, slot);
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
