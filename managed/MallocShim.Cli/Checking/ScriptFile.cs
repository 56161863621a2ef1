using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace MallocShim.Cli.Checking;

/// <summary>The file through which the driver gets a script and gives its notes. <c>driver.h</c> explains it.</summary>
internal static class ScriptFile
{
    public static void Write(string path, Script script, Family family, Limits limits, bool isTimed)
    {
        var header = new Header
        {
            Count = script.Calls.Length,
            Threads = script.Threads,
            Threading = (long)script.Threading,
            IsTimed = isTimed ? 1 : 0,
            CallLimit = (long)limits.Call.TotalMilliseconds,
            RunLimit = (long)limits.Run.TotalMilliseconds,
            HeapLimit = Limits.HeapBytes,
            HeapSource = (long)family.Course.Heap,
            HeapAddress = family.Course.HeapAddress,
            InitArgument = family.InitArgument,
            Current = -1,
            Touched = -1,
        };

        var entries = new Entry[script.Calls.Length];
        Dictionary<int, int> lastCalls = [];
        foreach ((int index, Call call) in script.Calls.Index())
        {
            entries[index] = new Entry
            {
                Kind = call.Kind,
                Thread = call.Thread,
                Block = call.Block,
                Size = call.Size,
                Previous = call.ChangesBlock || call.IsBadFree ? lastCalls.GetValueOrDefault(call.Block, -1) : -1,
            };
            if (call.GivesBlock)
                lastCalls[call.Block] = index;
        }

        // Some file systems wait for the disk when a file is emptied and written again.
        File.Delete(path);
        using FileStream file = File.Create(path);
        file.Write(MemoryMarshal.AsBytes(new ReadOnlySpan<Header>(in header)));
        file.Write(MemoryMarshal.AsBytes(entries.AsSpan()));
    }

    /// <summary>A wild store may have hit the file, so no index in it is trusted.</summary>
    public static Run Read(string path, Script script)
    {
        byte[] bytes = File.ReadAllBytes(path);
        Header header = MemoryMarshal.Read<Header>(bytes);
        Entry[] entries = [.. MemoryMarshal.Cast<byte, Entry>(bytes.AsSpan(Unsafe.SizeOf<Header>()))];
        Made[] made =
        [
            .. entries.Index().Where(each => each.Item.Order != 0).OrderBy(each => each.Item.Order)
                .Select(each => new Made(each.Index, script.Calls[each.Index], each.Item.Result, each.Item.HeapEnd)),
        ];

        // A free gets its order before it is made. One that never returned is no part of what was seen.
        return new Run(script, [.. made.Where(call => call.HeapEnd != 0)], (Ending)header.Ending)
        {
            HeapStart = header.HeapStart,
            LoadAddress = header.LoadAddress,
            Nanoseconds = header.Nanoseconds,
            Current = (int)Math.Clamp(header.Current, -1, script.Calls.Length - 1),
            Touched = (int)Math.Clamp(header.Touched, -1, script.Calls.Length - 1),
            Offset = header.Offset,
            Code = header.Signal,
            Frames = [.. ((ReadOnlySpan<long>)header.Frames).ToArray().TakeWhile(frame => frame != 0)],
        };
    }

    [InlineArray(32)]
    private struct Frames
    {
        private long _first;
    }

    [StructLayout(LayoutKind.Sequential)]
    private struct Header
    {
        public long Count, Threads, Threading, IsTimed;
        public long CallLimit, RunLimit, HeapLimit;
        public long HeapSource, HeapAddress, InitArgument;
        public long HeapStart, LoadAddress, Nanoseconds;
        public int Made, Signal;
        public long Ending, Current, Touched, Offset;
        public Frames Frames;
    }

    [StructLayout(LayoutKind.Sequential)]
    private struct Entry
    {
        public CallKind Kind;
        public int Thread, Block, Previous;
        public long Size, Result, HeapEnd;
        public int Order;
        public short IsLive, IsDone;
    }
}
