using System.Diagnostics.CodeAnalysis;
using MallocShim.Core.Blocks;
using MallocShim.Core.Heap;
using MallocShim.Core.Memory;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Allocation;

/// <summary>
/// What a <c>mallocshim_heap</c> points to: an allocator under one lock. It lives in a mapping of its own, or at the
/// front of the caller's buffer.
/// </summary>
internal unsafe struct OwnHeap
{
    public BiasedLock Lock;
    public Allocator Allocator;

    private HeapOptions _options;

    public readonly bool IsInBuffer => _options.Buffer != null;

    [UnscopedRef]
    public ref BlockHeap Blocks => ref Allocator.Heap.Blocks;

    /// <summary>Gives null if there is no memory, or too little in the buffer.</summary>
    public static OwnHeap* Create(HeapOptions* options)
    {
        if (options->Buffer != null && options->BufferSize < (nuint)sizeof(OwnHeap) + Block.Alignment)
            return null;
        var heap = (OwnHeap*)(options->Buffer == null
            ? Pages.Map((nuint)sizeof(OwnHeap))
            : Bytes.RoundUp(options->Buffer, Block.Alignment));
        if (heap == null)
            return null;

        Bytes.Clear(heap, (nuint)sizeof(OwnHeap));
        Bytes.Copy(options, &heap->_options, (nuint)sizeof(HeapOptions));
        if (!heap->IsInBuffer)
            heap->Lock.FavourTheNext();
        return heap->Open() ? heap : null;
    }

    public static void Destroy(OwnHeap* heap)
    {
        heap->Close();
        if (!heap->IsInBuffer)
            Pages.Unmap(heap, (nuint)sizeof(OwnHeap));
    }

    /// <summary>Holds the lock until the result is disposed.</summary>
    [UnscopedRef, MethodImpl(NoInlining)]
    public Scope Enter()
    {
        void* thread = Glue.ThreadState();
        bool isFavourite = Lock.TryEnterAsFavourite(thread);
        if (!isFavourite)
            Lock.Acquire(thread);
        return new Scope(ref Lock, isFavourite);
    }

    public void Reset()
    {
        Close();
        Bytes.Clear(Unsafe.AsPointer(ref Allocator), (nuint)sizeof(Allocator));
        _ = Open();
    }

    private bool Open()
    {
        Allocator.Open(_options, IsInBuffer ? SourceRule.BufferOnly : SourceRule.MappingsOnly, isPrivate: true);
        if (!IsInBuffer)
            return true;

        var start = (byte*)((OwnHeap*)Unsafe.AsPointer(ref this) + 1);
        byte* end = _options.Buffer + Math.Min(_options.BufferSize, Block.MaxRequest);
        return IndexBuilder.BuildInside(start, end, ref Blocks.Indexes, _options.Placement, ref Blocks.Space);
    }

    private void Close()
    {
        Allocator.Slabs.Dispose();
        Allocator.Heap.Dispose();
    }

    public readonly ref struct Scope(ref BiasedLock held, bool asFavourite)
    {
        private readonly ref BiasedLock _held = ref held;

        [MethodImpl(AggressiveInlining)]
        public void Dispose()
        {
            if (asFavourite)
                _held.ExitAsFavourite();
            else
                _held.Release();
        }
    }
}
