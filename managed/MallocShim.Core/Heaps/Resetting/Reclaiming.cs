using System.Numerics;
using System.Runtime.Intrinsics;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;
using MallocShim.Core.Fast.Slabs;

namespace MallocShim.Core.Heaps.Resetting;

/// <summary>Finds a shard's live slots by their states, and frees them. No other thread may be using it.</summary>
internal static unsafe class Reclaiming
{
    /// <param name="shard">The shard.</param>
    /// <param name="cache">The caller's, if it is one of this shard's. Its bins take the slots that fit.</param>
    public static void Reclaim(Shard* shard, ThreadCache* cache)
    {
        // A slab that gets slots back moves from the second ring to the first, or is dissolved.
        Reclaim(shard, cache, ref shard->Unswept);
        Reclaim(shard, cache, ref shard->Swept);
        shard->HasChanged = false;
    }

    private static void Reclaim(Shard* shard, ThreadCache* cache, ref Ring<Run> runs)
    {
        Bin noRoom = default;
        for (Run* run = runs.First, next; run != null; run = next)
        {
            next = runs.After(run);
            Slab* slab = Slab.Of(run->Granule);
            if (slab->Host != null)
            {
                Reclaim(shard, slab->Host);
                continue;
            }

            int freed = Reclaim(slab, cache != null ? ThreadCache.BinOf(cache, slab->Class) : &noRoom);
            if (freed != 0)
                NoteFreed(shard, slab, freed);
        }
    }

    /// <summary>A host goes with its last slot, so it is not read after that.</summary>
    private static void Reclaim(Shard* shard, Host* host)
    {
        using var held = shard->Lock.Enter();
        for (uint unit = 0, length, left = host->TakenUnits; left != 0; unit += length)
        {
            length = host->Measure(unit, out SlotState* state);
            left -= state != null ? length : 0;
            if (state != null && *state >= SlotState.Live)
                shard->Lender->Free(host, new Slot(host->AddressOf(unit), state));
        }
        shard->NoteChange();
    }

    /// <summary>As many of the live slots as fit become cached in the bin, and the rest become free.</summary>
    /// <returns>How many became free.</returns>
    [MethodImpl(AggressiveInlining)]
    private static int Reclaim(Slab* slab, Bin* bin)
    {
        const int width = Slab.StatesPerVector;
        Slot* top = bin->End;
        Slot* limit = bin->Limit;
        var cached = Vector128.Create((sbyte)SlotState.Cached);
        nuint size = slab->SlotSize;
        byte* address = slab->Start;
        int freed = 0;

        // As signed bytes, the states of missing slots are the lowest.
        SlotState* states = slab->States;
        for (int taken = slab->Capacity - slab->FreeCount; taken > 0; states += width, address += width * size)
        {
            var vector = Vector128.Load((sbyte*)states);
            taken -= BitOperations.PopCount(Vector128.GreaterThan(vector, default).ExtractMostSignificantBits());
            var areLive = Vector128.GreaterThan(vector, cached);
            uint live = areLive.ExtractMostSignificantBits();
            int count = BitOperations.PopCount(live);
            if (top + count > limit)
            {
                Vector128.AndNot(vector, areLive).Store((sbyte*)states);
                freed += count;
            }
            else if (count == width)
            {
                Slab.TakeVector(states, address, size, top += width);
            }
            else
            {
                Vector128.Min(vector, cached).Store((sbyte*)states);
                for (; live != 0; live &= live - 1, top++)
                {
                    nuint index = (uint)BitOperations.TrailingZeroCount(live);
                    top->Address = address + (index * size);
                    top->State = states + index;
                }
            }
        }

        bin->RaiseTop(top);
        return freed;
    }

    [MethodImpl(NoInlining)]
    private static void NoteFreed(Shard* shard, Slab* slab, int count)
    {
        using var held = shard->Lock.Enter();
        slab->NoteFreed(count, lowest: 0);
        shard->NoteFreed(slab, slab->FreeCount - count);
        shard->NoteChange();
    }
}
