using System.Runtime.Intrinsics.X86;
using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Fast.Slabs;
using MallocShim.Core.Heaps.Allocation;
using MallocShim.Core.Tools.Profiling;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>
/// The library's part in a search for leaks. At exit it tells <c>mallocshim debug</c>, over a socket, what only the
/// allocator knows, and waits while the command searches the process's memory.
/// </summary>
/// <remarks>The command's <c>HeapListing</c> reads these entries. Change <see cref="Version"/> with them.</remarks>
internal unsafe struct HeapListing
{
    private const uint Version = 1;
    private const nuint BufferSize = 64 * Bytes.KiB;

    private int _socket;
    private byte* _buffer;
    private nuint _length;

    /// <summary>
    /// Each entry has a kind, a number, a start and a length. Those with bytes are followed by that many.
    /// </summary>
    private enum Kind : uint
    {
        /// <summary>The number is the version.</summary>
        Hello,

        /// <summary>The exiting thread's id, the lowest live address of its stack, and an address in its TLS.</summary>
        Thread,

        /// <summary>Memory of the library's, in which only the listed blocks are the program's.</summary>
        Own,

        /// <summary>A live block. The number is that of its stack.</summary>
        Block,

        /// <summary>A live block that has no record. It is never reported, and may hold pointers.</summary>
        Unchecked,

        /// <summary>With bytes: the stored frames.</summary>
        Stack,

        /// <summary>
        /// With bytes: an object's name. The start is an address in it, or 0 if it has been unloaded.
        /// </summary>
        Name,

        /// <summary>With bytes: the same object's build id.</summary>
        BuildId,
        End,
    }

    /// <returns>Zero, or the error.</returns>
    public int Open(Text socket)
    {
        _length = 0;
        if ((_socket = Sockets.Connect(socket.Start, socket.Length)) < 0)
            return -_socket;
        if ((_buffer = Pages.Map(BufferSize)) == null)
        {
            Files.Close(_socket);
            return Errno.NoMemory;
        }

        Add(Kind.Hello, Version, null, 0);
        AddOwn(new PageRange(_buffer, _buffer + BufferSize));
        return 0;
    }

    /// <summary>
    /// Describes the calling thread, given its bounds, which are thread-local, and the frame of its exit handler. That
    /// frame and its caller's lie where the program's were, and their unused words still hold its pointers. Only their
    /// saved registers matter, and x86-64 keeps those at a frame's end.
    /// </summary>
    public void AddExitingThread(StackBounds* bounds, byte* frameStart, byte* frameEnd)
    {
        const int ReturnAddressAndRegisters = 7 * sizeof(long);
        CallStack caller;
        (&caller)->Capture(ref *bounds, most: 1);
        if (X86Base.IsSupported && caller.Count == 1)
        {
            frameStart = Bytes.Max(frameStart, frameEnd - ReturnAddressAndRegisters);
            nuint locals = Bytes.Beyond((nuint)caller.Outermost, (nuint)frameEnd + ReturnAddressAndRegisters);
            Add(Kind.Own, 0, frameEnd, locals);
        }
        Add(Kind.Thread, (uint)SystemCall.GetTid.Make(), frameStart, (nuint)bounds);
    }

    public void AddOwn(PageRange range) => Add(Kind.Own, 0, range.Start, range.Size);

    public void Add(in BlockRecord block) => Add(Kind.Block, block.AllocatedBy, block.Start, block.Size);

    public void AddUnchecked(void* block, nuint size) => Add(Kind.Unchecked, 0, block, size);

    /// <summary>Lists the heap's pages, and the side tables, whose stale addresses would hide leaks.</summary>
    public void AddOwn(ref Allocator allocator)
    {
        for (Region* region = allocator.Space.Record.Highest; region != null; region = region->Lower)
        {
            for (nuint page, end = 0; (page = region->Owned.Next(end, isSet: true)) < Region.PageCount;)
            {
                end = region->Owned.Next(page, false);
                AddOwn(new PageRange(region->AddressOf(page), region->AddressOf(end)));
            }
        }

        ref AddressMap mappings = ref allocator.Mapped.Lengths;
        for (AddressMap.Entry* mapped = mappings.First; mapped < mappings.End; mapped++)
        {
            if (mapped->Address != null)
                Add(Kind.Own, 0, mapped->Address, mapped->Value);
        }

        AddOwn(allocator.Space.SideMemory.Mappings);
        for (Shard* shard = allocator.Caches.FirstShard; shard != null; shard = allocator.Caches.Slabs->After(shard))
            AddOwn(shard->Tables.Mappings);
    }

    public void Add(ref StackDepot stacks)
    {
        for (uint number = StackDepot.Unknown + 1; number <= stacks.LastNumber; number++)
            Add(Kind.Stack, number, null, new Text((byte*)stacks.FramesOf(number), StackDepot.Depth * sizeof(ulong)));

        for (CodeObject* known = stacks.Objects.Newest; known != null; known = known->Earlier)
        {
            LoadedObject code;
            Add(Kind.Name, known->Number, known->TryFindLoaded(&code) ? known->Code : null, known->Name);
            Add(Kind.BuildId, known->Number, null, known->BuildId);
        }
    }

    /// <summary>Ends the list, and waits until the command hangs up, as it also does if it dies.</summary>
    public void Close()
    {
        Add(Kind.End, 0, null, 0);
        Flush();
        Sockets.AwaitHangUp(_socket);
        Files.Close(_socket);
        Pages.Unmap(_buffer, BufferSize);
    }

    private void AddOwn(SideMemory.Mapping* first)
    {
        for (SideMemory.Mapping* mapping = first; mapping != null; mapping = mapping->Next)
            Add(Kind.Own, 0, mapping, mapping->Length);
    }

    private void Add(Kind kind, uint number, void* start, Text bytes)
    {
        nuint length = Math.Min((nuint)bytes.Length, BufferSize);
        Add(kind, number, start, length);
        Bytes.Copy(bytes.Start, Take(length), length);
    }

    private void Add(Kind kind, uint number, void* start, nuint length) =>
        Unsafe.WriteUnaligned(Take((nuint)sizeof(Entry)), new Entry(kind, number, (nuint)start, length));

    private byte* Take(nuint length)
    {
        if (_length + length > BufferSize)
            Flush();
        _length += length;
        return _buffer + _length - length;
    }

    private void Flush()
    {
        Sockets.Send(_socket, _buffer, _length);
        _length = 0;
    }

    private readonly record struct Entry(Kind Kind, uint Number, nuint Start, nuint Length);
}
