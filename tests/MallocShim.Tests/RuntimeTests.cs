using System.Buffers;
using System.Diagnostics.Metrics;
using System.Reflection.PortableExecutable;
using System.Runtime.InteropServices;
using System.Text.Json;
using MallocShim.Native;

namespace MallocShim.Tests;

/// <summary>How a heap gets on with the runtime and its libraries.</summary>
[NonParallelizable]
internal sealed unsafe class RuntimeTests
{
    [Test]
    public void ALargeBlockOfZerosStaysOutOfMemory([Values(Policy.BestFit, Policy.Fast)] Policy policy)
    {
        using var heap = new NativeHeap(policy);
        long before = Environment.WorkingSet;
        var block = (byte*)heap.AllocZeroed(400 << 20);
        Assert.That((block[123 << 20], Environment.WorkingSet - before < 50 << 20), Is.EqualTo((0, true)));
    }

    /// <summary>
    /// The lock is a heap's first word. Were the waiting thread hidden from it, the collection would hang.
    /// </summary>
    [Test]
    public void ACollectionDoesNotWaitForAThreadThatWaitsForTheHeap()
    {
        using var heap = new NativeHeap(Policy.BestFit);
        heap.Free(heap.Alloc(100));
        var heapLock = (int*)heap.Handle;
        *heapLock = 1;
        var waiter = new Thread(() => heap.Free(heap.Alloc(100)));
        waiter.Start();
        Assert.That(SpinWait.SpinUntil(() => Volatile.Read(ref *heapLock) == 2, TimeSpan.FromMinutes(1)));

        int collections = GC.CollectionCount(2);
        GC.Collect();
        Assert.That((GC.CollectionCount(2) > collections, waiter.IsAlive), Is.EqualTo((true, true)));

        // Whoever lets go of a lock that has sleepers wakes one.
        const int Wake = 129;
        *heapLock = 0;
        var systemCall = (delegate* unmanaged<long, int*, long, long, long>)
            NativeLibrary.GetExport(NativeLibrary.GetMainProgramHandle(), "syscall");
        systemCall(RuntimeInformation.ProcessArchitecture == Architecture.X64 ? 202 : 98, heapLock, Wake, 1);
        waiter.Join();
    }

    [Test]
    public void AJsonWriterFillsABufferThatGrows()
    {
        using var heap = new NativeHeap();
        int[] numbers = [.. Enumerable.Range(0, 100_000)];
        using (HeapBufferWriter buffer = heap.CreateBufferWriter(0))
        {
            using (var json = new Utf8JsonWriter(buffer))
                JsonSerializer.Serialize(json, numbers);
            Assert.That(JsonSerializer.Deserialize<int[]>(buffer.WrittenSpan)!.SequenceEqual(numbers));
        }

        Assert.That(heap.GetStatistics().LiveBlocks, Is.Zero);
    }

    [Test]
    public void ABufferThatCannotGrowKeepsWhatItHas()
    {
        using var heap = new NativeHeap(new NativeHeapOptions { Limit = 1 << 20 });
        using HeapBufferWriter buffer = heap.CreateBufferWriter();
        buffer.Write("kept"u8);
        Assert.Throws<OutOfMemoryException>(() => buffer.GetMemory(2 << 20));
        Assert.Throws<OutOfMemoryException>(() => buffer.GetMemory(int.MaxValue));
        Assert.Throws<ArgumentOutOfRangeException>(() => buffer.Advance(buffer.Capacity));
        Assert.That(buffer.WrittenSpan.SequenceEqual("kept"u8));
    }

    [Test]
    public void TheGaugesFollowAHeapUntilItIsDisposed()
    {
        var heap = new NativeHeap(new NativeHeapOptions { Name = "gauged", Policy = Policy.BestFit });
        heap.Alloc(1000);
        Dictionary<string, long> seen = [];
        using var listener = new MeterListener();
        listener.InstrumentPublished = (instrument, self) => self.EnableMeasurementEvents(instrument);
        listener.SetMeasurementEventCallback<long>((instrument, value, tags, _) =>
        {
            if (tags is [{ Value: "gauged" }, ..])
                seen.Add($"{instrument.Meter.Name} {instrument.Name}", value);
        });
        listener.Start();
        listener.RecordObservableInstruments();
        Assert.That((seen.Count, seen["MallocShim mallocshim.heap.live_size"]), Is.EqualTo((6, 1008)));
        Assert.That(seen["MallocShim mallocshim.heap.resident_size"], Is.EqualTo(heap.GetStatistics().ResidentBytes));

        seen.Clear();
        heap.Dispose();
        listener.RecordObservableInstruments();
        Assert.That(seen, Is.Empty);
    }

    [Test]
    public void TheSymbolsAreEmbedded()
    {
        using var image = new PEReader(File.OpenRead(typeof(NativeMethods).Assembly.Location));
        Assert.That(
            image.ReadDebugDirectory().Select(entry => entry.Type),
            Does.Contain(DebugDirectoryEntryType.EmbeddedPortablePdb));
    }
}
