using System.Runtime.InteropServices;
using System.Text;
using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Inspection;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Placement;
using MallocShim.Core.Support;

namespace MallocShim.Core.Tests;

/// <summary>The real heap on a plain buffer. Blocks are named by the offset of their header in the buffer.</summary>
internal sealed unsafe class TestHeap : IDisposable
{
    private readonly BlockHeap* _heap = (BlockHeap*)NativeMemory.AllocZeroed((nuint)sizeof(BlockHeap));
    private readonly byte* _buffer;
    private readonly nuint _capacity;

    public TestHeap(long capacity = 1 << 30, Settings? settings = null)
    {
        settings ??= new Settings();
        _capacity = (nuint)capacity;
        _buffer = Pages.Map(_capacity);
        _heap->Open(
            SourceRule.BufferOnly,
            new SplitRule((nuint)settings.SplitThreshold, settings.HandsOutTail),
            new Seal(0x9E3779B97F4A7C15));
        _heap->Indexes.Slack = (nuint)settings.Slack;
        _heap->Space.Range = new Reservation(_buffer, _buffer + capacity);
    }

    public ref BlockHeap Core => ref *_heap;

    public long Size => (long)_heap->Space.Segments.Size;

    /// <summary>What verify finds wrong; empty if nothing.</summary>
    public string Fault => Decode(HeapVerifier.Verify(ref Core).Description);

    public static string Decode(Text text) => text.IsEmpty ? "" : Encoding.UTF8.GetString(text.Start, text.Length);

    public Block BlockAt(long offset) => new(_buffer + offset);

    public long? OffsetOf(Block block) => block.Exists ? block.Address - _buffer : null;

    /// <summary>Allocates as the exported functions do: by the short ways first, where they apply.</summary>
    public long? Allocate(Policy policy, long request)
    {
        nuint size = Block.SizeFor((nuint)request);
        Block block = policy switch
        {
            Policy.FirstFit => TryShortWays<FirstFit>(size),
            Policy.BestFit => TryShortWays<BestFit>(size),
            _ => Block.None,
        };
        return OffsetOf(block.Exists ? block : Core.Allocate(policy, size, Block.Alignment, Growth.Exact));
    }

    public void Free(long offset)
    {
        Block block = BlockAt(offset);
        Assert.That(Core.IsLive(block), Is.True);
        if (!TryShortWay<FirstFit>(block) && !TryShortWay<BestFit>(block))
            Core.Release(ref Core.Indexes, block);
    }

    /// <summary>Moves the source's frontier on, as another user of the program break would.</summary>
    public void SkipForeignBytes(long count) => Core.Space.Range.AdvanceTo(Core.Space.Range.Frontier + count);

    public void Dispose()
    {
        _heap->Space.Dispose();
        NativeMemory.Free(_heap);
        Pages.Unmap(_buffer, _capacity);
    }

    private Block TryShortWays<TPlacement>(nuint size)
        where TPlacement : struct, IPlacement
    {
        if (!Core.Indexes.HasOnly(TPlacement.Policy))
            return Block.None;
        Block block = Core.TryAllocateExact(ref Core.Indexes.Of<TPlacement>(), size);
        return block.Exists ? block : Core.TryAllocate(ref Core.Indexes.Of<TPlacement>(), size);
    }

    private bool TryShortWay<TPlacement>(Block block)
        where TPlacement : struct, IPlacement =>
        Core.Indexes.HasOnly(TPlacement.Policy) && Core.TryReleaseAlone(ref Core.Indexes.Of<TPlacement>(), block);
}
