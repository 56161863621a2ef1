using MallocShim.Core.Slabs;

namespace MallocShim.Core.Tests;

internal sealed class SizeClassTests
{
    [Test]
    public void EveryRequestGetsTheSmallestClassThatHoldsIt()
    {
        SizeClass.Prepare();
        nuint[] sizes =
        [
            .. Enumerable.Range(0, SizeClass.Count).Select(index => new SizeClass((nuint)index).BlockSize),
        ];
        IEnumerable<nuint> wrong =
            Enumerable.Range(0, (int)SizeClass.MaxSize + 1).Select(request => (nuint)request).Where(request =>
            SizeClass.Of(request).BlockSize != sizes.First(size => size >= request)
            || (SizeClass.IsSmall(request) && SizeClass.OfSmall(request).Index != SizeClass.Of(request).Index));
        Assert.That(wrong, Is.Empty);
        Assert.That(sizes[^1], Is.EqualTo(SizeClass.MaxSize));
    }

    [TestCase(1, 32, 32)]
    [TestCase(130, 64, 192)]
    [TestCase(300, 256, 512)]
    [TestCase(20_000, 16384, 32768)]
    public void AnAlignedRequestGetsAClassThatIsAMultiple(int request, int alignment, int size) =>
        Assert.That((int)SizeClass.Of((nuint)request, (nuint)alignment).BlockSize, Is.EqualTo(size));
}
