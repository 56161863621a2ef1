using System.Runtime.InteropServices;
using System.Text;
using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Blocks;
using MallocShim.Core.Courses.Heap;
using MallocShim.Core.Courses.Placement;
using MallocShim.Core.Heaps.Inspection;

namespace MallocShim.Core.Tests;

/// <summary>The real heap on a plain buffer. Blocks are named by the offset of their header in the buffer.</summary>
internal sealed unsafe class TestHeap : IDisposable
{
    private readonly BlockHeap* _heap = (BlockHeap*)NativeMemory.AllocZeroed((nuint)sizeof(BlockHeap));
    private readonly AddressSpace* _space = (AddressSpace*)NativeMemory.AllocZeroed((nuint)sizeof(AddressSpace));
    private readonly byte* _buffer;
    private readonly nuint _capacity;

    public TestHeap(long capacity = 1 << 30, Settings? settings = null)
    {
        settings ??= new Settings();
        _capacity = (nuint)capacity;
        _buffer = Pages.Map(_capacity);
        _space->Rule = SourceRule.BufferOnly;
        _heap->Open(
            _space,
            new SplitRule((nuint)settings.SplitThreshold, settings.HandsOutTail),
            new Seal(0x9E3779B97F4A7C15));
        _heap->Indexes.Slack = (nuint)settings.Slack;
        _space->Range = new Reservation(_buffer, _buffer + capacity);
    }

    public ref BlockHeap Core => ref *_heap;

    public long Size => (long)_heap->Segments.Size;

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
    public void SkipForeignBytes(long count) => _space->Range.AdvanceTo(_space->Range.Frontier + count);

    public void Dispose()
    {
        _space->Dispose();
        NativeMemory.Free(_space);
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
