using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;

namespace MallocShim.Core.Tests;

/// <summary>The order in which a batch of remote frees goes back.</summary>
internal sealed unsafe class GroupingTests
{
    [Test]
    public void NoSlotIsLostOrPartedFromItsState([Values(1, 7, 64, 5000)] int granules)
    {
        for (int count = 0; count <= 600; count += 7)
        {
            Slot[] batch = Draw(count, granules);
            Assert.That(Group(batch).Select(Words), Is.EquivalentTo(batch.Select(Words)), $"{count} slots");
        }
    }

    [Test]
    public void TheSlotsOfEachNearbyGranuleComeTogether([Values(8, 16, 64)] int granules)
    {
        nuint[] order =
            [.. Group(Draw(Grouping.PartLength, granules)).Select(slot => (nuint)slot.Address / Run.GranuleSize)];
        int stretches = 1 + order.Zip(order.Skip(1)).Count(pair => pair.First != pair.Second);
        Assert.That(stretches, Is.EqualTo(order.Distinct().Count()));
    }

    [Test]
    public void AStreamOfOneSizeKeepsItsOrder()
    {
        Slot[] batch = [.. Draw(512, granules: 4).OrderByDescending(slot => (nuint)slot.Address)];
        Assert.That(Group(batch).Select(Words), Is.EqualTo(batch.Select(Words)));
    }

    private static (nuint, nuint) Words(Slot slot) => ((nuint)slot.Address, (nuint)slot.State);

    private static Slot[] Draw(int count, int granules)
    {
        const long Start = 0x7F00_0007_C000;
        var random = new Random(count);
        return
        [
            .. Enumerable.Range(1, count).Select(state =>
                new Slot((void*)(Start + random.NextInt64(granules * (long)Run.GranuleSize)), (SlotState*)state)),
        ];
    }

    private static Slot[] Group(Slot[] batch)
    {
        Slot[] grouped = [.. batch];
        fixed (Slot* first = grouped)
            Grouping.ByGranule(first, first + grouped.Length);
        return grouped;
    }
}
