using MallocShim.Core.Courses.Blocks;

namespace MallocShim.Core.Tests;

/// <summary>The bounds that docs/policies.md gives for the check of a link.</summary>
internal sealed unsafe class LinkTests
{
    [Test]
    public void AChangeOfAnyOneByteIsNoticed([Values] bool isNull)
    {
        ulong word;
        var link = new Link((byte*)&word, 0);
        link.Set(isNull ? null : link.Place + 4096);
        ulong written = word;
        Assert.That(link.IsIntact);

        for (int shift = 0; shift < 64; shift += 8)
        {
            for (ulong change = 1; change < 256; change++)
            {
                word = written ^ (change << shift);
                Assert.That(link.IsIntact, Is.False);
            }
        }
    }

    [Test]
    public void RandomWordsSeldomPass()
    {
        var random = new Random(1);
        ulong word;
        var link = new Link((byte*)&word, 0);
        int passed = 0;
        for (int i = 0; i < 25_000_000; i++)
        {
            word = (ulong)random.NextInt64() << 1 ^ (ulong)(i & 1);
            passed += link.IsIntact ? 1 : 0;
        }
        Assert.That(passed, Is.LessThan(25_000_000 / 150_000));
    }
}
