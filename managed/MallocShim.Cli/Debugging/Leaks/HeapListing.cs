using System.Runtime.InteropServices;
using System.Text;
using MallocShim.Cli.Profiles;

namespace MallocShim.Cli.Debugging.Leaks;

/// <summary>The addresses from a start up to, and without, an end.</summary>
internal readonly record struct AddressRange(ulong Start, ulong End)
{
    public ulong Size => End - Start;

    public bool Holds(ulong address) => address >= Start && address < End;
}

/// <summary>A live block, and the number of the stack that allocated it; 0 if the guard has no record of it.</summary>
internal readonly record struct LiveBlock(ulong Start, ulong Size, uint Stack);

/// <summary>What an exiting process says of its heap. The library's <c>HeapListing</c> describes the entries.</summary>
internal sealed class HeapListing
{
    private const uint Version = 1;
    private const int AddressBits = 48;

    private readonly Dictionary<uint, byte[]> _stacks = [];
    private readonly Dictionary<uint, (string Name, ulong Code)> _objects = [];
    private readonly Dictionary<uint, string> _buildIds = [];

    private enum Kind : uint
    {
        Hello,
        Thread,
        Own,
        Block,
        Unchecked,
        Stack,
        Name,
        BuildId,
        End,
    }

    public int ExitingThread { get; private set; }

    public ThreadState Exiting { get; private set; } = new(0, 0, []);

    /// <summary>The library's memory, in which only the blocks are the program's.</summary>
    public List<AddressRange> Own { get; } = [];

    public List<LiveBlock> Blocks { get; } = [];

    public static HeapListing Read(Stream input)
    {
        var listing = new HeapListing();
        if (Next(input) is not { Kind: Kind.Hello, Number: Version })
            throw new IOException("it is linked with another version of the library");
        for (Entry entry; (entry = Next(input)).Kind != Kind.End;)
            listing.Add(entry, input);
        return listing;
    }

    /// <summary>
    /// A stack's frames. The kernel's path for a file is preferred, since the loader's may be relative.
    /// </summary>
    public Frame[] FramesOf(uint stack, Func<ulong, string?> pathAt)
    {
        List<Frame> frames = [];
        foreach (ulong frame in MemoryMarshal.Cast<byte, ulong>(_stacks.GetValueOrDefault(stack, [])))
        {
            uint number = (uint)(frame >> AddressBits);
            if (!_objects.TryGetValue(number, out (string Name, ulong Code) known))
                break;
            var file = new CodeFile(pathAt(known.Code) ?? known.Name, _buildIds[number], 0, 0) { IsUndated = true };
            frames.Add(new Frame(file.ByFormerName(), frame & ((1UL << AddressBits) - 1)));
        }
        return [.. frames];
    }

    private static Entry Next(Stream input)
    {
        Entry entry = default;
        input.ReadExactly(MemoryMarshal.AsBytes(new Span<Entry>(ref entry)));
        return entry;
    }

    private static byte[] BytesOf(Entry entry, Stream input)
    {
        byte[] bytes = new byte[entry.Length];
        input.ReadExactly(bytes);
        return bytes;
    }

    private void Add(Entry entry, Stream input)
    {
        switch (entry.Kind)
        {
            case Kind.Block or Kind.Unchecked:
                Blocks.Add(new LiveBlock(entry.Start, entry.Length, entry.Number));
                break;
            case Kind.Own:
                Own.Add(new AddressRange(entry.Start, entry.Start + entry.Length));
                break;
            case Kind.Thread:
                (ExitingThread, Exiting) = ((int)entry.Number, new ThreadState(entry.Start, entry.Length, []));
                break;
            case Kind.Stack:
                _stacks[entry.Number] = BytesOf(entry, input);
                break;
            case Kind.Name:
                _objects[entry.Number] = (Encoding.UTF8.GetString(BytesOf(entry, input)), entry.Start);
                break;
            case Kind.BuildId:
                _buildIds[entry.Number] = Convert.ToHexStringLower(BytesOf(entry, input));
                break;
            default:
                throw new IOException("its list of blocks is damaged");
        }
    }

    private readonly record struct Entry(Kind Kind, uint Number, ulong Start, ulong Length);
}
