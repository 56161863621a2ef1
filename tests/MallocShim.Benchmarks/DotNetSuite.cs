using System.Runtime.InteropServices;
using BenchmarkDotNet.Attributes;
using BenchmarkDotNet.Configs;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Running;
using BenchmarkDotNet.Toolchains.InProcess.Emit;

namespace MallocShim.Benchmarks;

/// <summary>
/// The package's pointer methods beside <see cref="NativeMemory"/>'s. An operation is a free and an allocation in each
/// thread, and the threads share one heap.
/// </summary>
[MedianColumn]
public unsafe class DotNetSuite : IDisposable
{
    private const int Steps = 1 << 18;

    private readonly NativeHeap _bestFit = new(Policy.BestFit);
    private readonly NativeHeap _fast = new(Policy.Fast);
    private (int Slot, nuint Size)[] _steps = [];
    private nuint[][] _blocks = [];

    /// <summary>Small: 100 live blocks of up to 128 bytes. Mixed: 10,000 of every magnitude up to 32 KiB.</summary>
    [Params("small", "mixed")]
    public string Sizes { get; set; } = "";

    [Params(1, 2)]
    public int Threads { get; set; }

    internal static void Run(Plan plan) => BenchmarkRunner.Run(
        [typeof(DotNetSuite), typeof(RentSuite)],
        DefaultConfig.Instance.WithArtifactsPath(Repository.PathTo("build", "bench"))
            .AddJob(
                Job.Default.WithToolchain(InProcessEmitToolchain.Instance).WithWarmupCount(3)
                    .WithIterationCount(3 * plan.Runs)));

    [GlobalSetup]
    public void DrawSteps()
    {
        var random = new Random(1);
        int count = Sizes == "small" ? 100 : 10_000;
        _blocks = [.. Enumerable.Range(0, Threads).Select(_ => new nuint[count])];
        _steps = [.. Enumerable.Range(0, Steps).Select(_ =>
            (random.Next(count), (nuint)random.Next(1, Sizes == "small" ? 128 : 1 << random.Next(4, 16))))];
    }

    [Benchmark(Baseline = true, OperationsPerInvoke = Steps)]
    public void SystemNativeMemory() => Parallel.ForEach(_blocks, blocks =>
    {
        foreach ((int slot, nuint size) in _steps)
        {
            NativeMemory.Free((void*)blocks[slot]);
            blocks[slot] = (nuint)NativeMemory.Alloc(size);
        }
    });

    [Benchmark(OperationsPerInvoke = Steps)]
    public void BestFit() => Replace(_bestFit);

    [Benchmark(OperationsPerInvoke = Steps)]
    public void Fast() => Replace(_fast);

    [GlobalCleanup]
    public void Dispose()
    {
        _bestFit.Dispose();
        _fast.Dispose();
        GC.SuppressFinalize(this);
    }

    private void Replace(NativeHeap heap) => Parallel.ForEach(_blocks, blocks =>
    {
        foreach ((int slot, nuint size) in _steps)
        {
            heap.Free((void*)blocks[slot]);
            blocks[slot] = (nuint)heap.Alloc(size);
        }
    });
}
