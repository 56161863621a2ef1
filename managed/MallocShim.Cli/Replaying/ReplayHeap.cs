using System.Diagnostics;
using System.Runtime.CompilerServices;
using MallocShim.Cli.Traces;

namespace MallocShim.Cli.Replaying;

/// <summary>One policy's native heap during a replay. No payload is written.</summary>
internal sealed unsafe class ReplayHeap(NativeHeapOptions options) : IDisposable
{
    // Copying a larger block would make it resident, and a trace may ask for more memory than the machine has.
    private const long LargestCopy = 1 << 20;

    // A heap with a limit stays in one piece, as a program's does in the break. Otherwise it would go on in a second
    // mapping after 64 MiB, and the figures would depend on where the kernel put that.
    private const long LargestHeap = 2 * Ledger.MostLiveBytes;

    private nuint[] _blocks = [];
    private long _ticks;
    private long _failures;
    private HeapStatistics? _atPeak;

    public NativeHeap Heap { get; } = new(options with { Limit = options.Limit ?? LargestHeap });

    /// <summary>
    /// An exact policy then grows exactly and never shrinks. The fast one is as it is under a program.
    /// </summary>
    public static NativeHeapOptions ForPlacementAlone(Policy policy) =>
        new() { Policy = policy, GrowExactly = policy != Policy.Fast };

    public void Run(Batch batch)
    {
        if (batch.SlotCount > _blocks.Length)
            Array.Resize(ref _blocks, batch.SlotCount + (batch.SlotCount / 2));

        Time(batch.UpToPeak);
        if (!batch.UpToPeak.IsEmpty)
            _atPeak = Heap.GetStatistics();
        Time(batch.AfterPeak);
    }

    /// <summary>The slot of each live block.</summary>
    public Dictionary<nuint, int> SlotsByAddress() =>
        _blocks.Index().Where(slot => slot.Item != 0).ToDictionary(slot => slot.Item, slot => slot.Index);

    public PolicyResult Finish(long calls, long peakLiveBytes)
    {
        long peakHeapBytes = Heap.GetStatistics().PeakHeapBytes;
        return new PolicyResult(
            options.Policy.Name(),
            NanosecondsPerCall: Stopwatch.GetElapsedTime(0, _ticks).TotalNanoseconds / Math.Max(calls, 1),
            peakHeapBytes,
            Utilisation: _failures == 0 && peakHeapBytes > 0 ? (double)peakLiveBytes / peakHeapBytes : null,
            _atPeak?.FreeShare ?? 0,
            _atPeak?.Scatter ?? 0,
            _failures);
    }

    public void Dispose() => Heap.Dispose();

    private void Time(ReadOnlySpan<Step> steps)
    {
        long start = Stopwatch.GetTimestamp();
        for (int next = 0; next < steps.Length; next++)
        {
            try
            {
                TakeAll(steps, ref next);
            }
            catch (OutOfMemoryException)
            {
                _failures++;
            }
        }
        _ticks += Stopwatch.GetTimestamp() - start;
    }

    // Apart from the try block, inside which a native call would go through a stub.
    [MethodImpl(MethodImplOptions.NoInlining)]
    private void TakeAll(ReadOnlySpan<Step> steps, ref int next)
    {
        for (; next < steps.Length; next++)
            Take(steps[next]);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Take(in Step step)
    {
        if (step.Kind == StepKind.None)
            return;

        ref nuint block = ref _blocks[step.Slot];
        if (step.Kind == StepKind.Free)
        {
            Heap.Free((void*)block);
            block = 0;
        }
        else if (step.Kind == StepKind.Resize)
        {
            block = (nuint)Resize((void*)block, (nuint)step.Size);
        }
        else
        {
            block = (nuint)(
                step.AlignmentShift == 0
                    ? Heap.Alloc((nuint)step.Size)
                    : Heap.AlignedAlloc((nuint)step.Size, (nuint)1 << step.AlignmentShift));
        }
    }

    private void* Resize(void* block, nuint size)
    {
        if (size <= LargestCopy)
            return Heap.Realloc(block, size);

        void* resized = Heap.TryResize(block, size);
        if (resized != null)
            return resized;
        resized = Heap.Alloc(size);
        Heap.Free(block);
        return resized;
    }
}
