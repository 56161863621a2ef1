using System.Runtime.InteropServices;
using MallocShim.Core.Courses.Rutgers;

namespace MallocShim.Core.Tests;

/// <summary>
/// The fixed arena against a model that knows only where the live blocks are, with bad frees mixed in.
/// </summary>
[Parallelizable(ParallelScope.All)]
internal sealed unsafe class ArenaModelTests
{
    private const int Guard = 64;
    private const byte GuardByte = 0xA5;

    private static readonly (int Size, int Alignment)[] s_shapes =
    [
        (4096, 8), (5000, 1), (301, 1), (300, 2), (1001, 16), (32768, 1), (32768, 8),
    ];

    [Test]
    public void TheArenaMatchesItsModel(
        [ValueSource(nameof(s_shapes))] (int Size, int Alignment) shape, [Values(3, 70, 33000)] int largest,
        [Values(1, 2)] int seed)
    {
        var random = new Random(seed);
        var model = new ModelArena(shape.Size, shape.Alignment);
        var memory = new Span<byte>(
            NativeMemory.AlignedAlloc((nuint)(shape.Size + (2 * Guard)), Guard), shape.Size + (2 * Guard));
        memory.Fill(GuardByte);
        fixed (byte* array = &memory[Guard])
        {
            var arena = new FixedArena(
                array + model.Lead, array + shape.Size - Tag.Size, Tag.MaxLength - (nuint)shape.Alignment);
            arena.Reset();
            for (int step = 0; step < 6000; step++)
            {
                int action = random.Next(100);
                if (action < (step / 1000 % 2 == 0 ? 60 : 25))
                {
                    int request = random.Next(random.Next(largest) + 1);
                    byte* block = arena.TryAllocateFirst((nuint)request)
                        ? arena.First + Tag.Size
                        : (byte*)arena.Allocate((nuint)request);
                    Assert.That(
                        block == null ? null : (int?)(block - array),
                        Is.EqualTo(model.Allocate(request)),
                        $"step {step}");

                    // Bytes that look like headers, live and free.
                    if (block != null)
                        random.GetItems<byte>([0, 1, 2, 6, 0x80], new Span<byte>(block, request));
                }
                else
                {
                    int offset = action < 80 && model.Payloads is [_, ..] live
                        ? live[random.Next(live.Length)]
                        : random.Next(-8, shape.Size + 8);
                    Assert.That(
                        arena.TryFreeFirst(array + offset) || arena.TryFree(array + offset),
                        Is.EqualTo(model.TryFree(offset)),
                        $"step {step}");
                }
            }

            foreach (int offset in model.Payloads)
                Assert.That(arena.TryFree(array + offset), Is.True);
            Assert.That(Tag.At(arena.First).IsRest, Is.True);
            Assert.That((byte[])[.. memory[..Guard], .. memory[^Guard..]], Is.All.EqualTo(GuardByte));
            NativeMemory.AlignedFree(array - Guard);
        }
    }

    /// <summary>Whatever lies between the live blocks is free, so there is nothing to merge.</summary>
    private sealed class ModelArena(int size, int alignment)
    {
        private const int Header = 2;

        private readonly SortedDictionary<int, int> _endByStart = [];

        public int Lead => Math.Max(alignment - Header, 0);

        public int[] Payloads => [.. _endByStart.Keys.Select(start => start + Header)];

        public int? Allocate(int request)
        {
            int start = Lead;
            foreach ((int next, int nextEnd) in _endByStart.Append(new(size, size)))
            {
                if (start + Header + request <= next)
                {
                    int end = start + ((Header + request + alignment - 1) / alignment * alignment);
                    _endByStart[start] = next - end == 1 && next != size ? next : end;
                    return start + Header;
                }
                start = nextEnd;
            }
            return null;
        }

        public bool TryFree(int payload) => _endByStart.Remove(payload - Header);
    }
}
