using System.Diagnostics.Metrics;

namespace MallocShim;

/// <summary>
/// The gauges of the meter "MallocShim". They read the heaps only when a listener asks, and keep none alive. Heaps with
/// the same name and policy are summed.
/// </summary>
internal static class HeapMetrics
{
    private static readonly HashSet<WeakReference<NativeHeap>> s_heaps = [];
    private static readonly Meter s_meter = new("MallocShim");

    static HeapMetrics()
    {
        Gauge("count", "{heap}", "Heaps that are not disposed.", _ => 1);
        Gauge("size", "By", "Everything taken from the system for blocks.", heap => heap.HeapBytes);
        Gauge("resident_size", "By", "The part of the size that takes up memory.", heap => heap.ResidentBytes);
        Gauge("live_size", "By", "The bytes of the blocks that the program holds.", heap => heap.LiveBytes);
        Gauge("free_size", "By", "The bytes of the free blocks.", heap => heap.FreeBytes);
        Gauge("live_blocks", "{block}", "The blocks that the program holds.", heap => heap.LiveBlocks);
    }

    public static WeakReference<NativeHeap> Add(NativeHeap heap)
    {
        var entry = new WeakReference<NativeHeap>(heap);
        lock (s_heaps)
            s_heaps.Add(entry);
        return entry;
    }

    public static void Remove(WeakReference<NativeHeap> entry)
    {
        lock (s_heaps)
            s_heaps.Remove(entry);
    }

    private static NativeHeap? Target(WeakReference<NativeHeap> entry) =>
        entry.TryGetTarget(out NativeHeap? heap) ? heap : null;

    private static void Gauge(string name, string unit, string description, Func<HeapStatistics, long> read) =>
        s_meter.CreateObservableGauge($"mallocshim.heap.{name}", () => Measure(read), unit, description);

    private static IEnumerable<Measurement<long>> Measure(Func<HeapStatistics, long> read)
    {
        NativeHeap[] heaps;
        lock (s_heaps)
            heaps = [.. s_heaps.Select(Target).OfType<NativeHeap>()];
        return heaps.GroupBy(heap => (heap.Options.Name, heap.Options.Policy)).Select(same => new Measurement<long>(
            same.Sum(heap => read(heap.ReadEvenIfDisposed())),
            new("name", same.Key.Name),
            new("policy", same.Key.Policy.ToString())));
    }
}
