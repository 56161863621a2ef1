using MallocShim.Core.Fast.Caches;
using MallocShim.Core.Fast.Runs;

namespace MallocShim.Core.Tests;

internal sealed class SizeClassTests
{
    [Test]
    public void EveryRequestGetsTheSmallestClassThatHoldsIt()
    {
        SizeClass.Prepare();
        nuint[] sizes =
        [
            .. Enumerable.Range(0, SizeClass.RegularCount).Select(index => new SizeClass((nuint)index).SlotSize),
        ];
        Assert.That(
            Requests(0).Where(request => SlotFor(request) != sizes.First(size => size >= request)), Is.Empty);

        // Other tests may have had classes fitted.
        Assert.That(
            Requests(0).Where(request =>
                SizeClass.Of(request).SlotSize is var size && size != SlotFor(request) && size - request >= 16),
            Is.Empty);
        Assert.That(sizes[^1], Is.EqualTo(SizeClass.MaxSize));
    }

    [Test]
    public void RoundingWastesAtMostAnEighthAbove128Bytes() =>
        Assert.That(Requests(129).Where(request => SlotFor(request) - request > SlotFor(request) / 8), Is.Empty);

    [Test]
    public void AMultipleOfAnAlignmentGetsAClassThatIsOneToo([Range(4, 14)] int log2) =>
        Assert.That(
            Requests(1).Where(request => request % (1u << log2) == 0 && SlotFor(request) % (1u << log2) != 0),
                Is.Empty);

    [Test]
    public unsafe void TheFastPathsFindTheBinsWhereTheyAre()
    {
        var cache = default(ThreadCache);
        Assert.That((nint)ThreadCache.BinOf(&cache, new SizeClass(0)), Is.EqualTo((nint)cache.FirstBin));
    }

    private static IEnumerable<nuint> Requests(int from) =>
        Enumerable.Range(from, (int)SizeClass.MaxSize + 1 - from).Select(request => (nuint)request);

    private static nuint SlotFor(nuint request) => SizeClass.RegularOf(request).SlotSize;
}
