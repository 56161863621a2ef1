using System.Net.Sockets;
using MallocShim.Cli.Launching;
using MallocShim.Cli.Profiles;

namespace MallocShim.Cli.Debugging.Leaks;

/// <summary><see cref="LostBlocks"/> of some process, with the frames of the two stacks.</summary>
internal sealed record Leak(int Process, Frame[] Stack, Frame[]? Through, long Blocks, long Bytes);

/// <summary>
/// Searches each of a command's processes for leaks as it exits. The process connects to a private socket, lists its
/// heap, and waits until we hang up.
/// </summary>
internal sealed class LeakSearch : IDisposable
{
    // A socket's whole path must fit in 108 bytes.
    private const int LongestFolder = 48;

    // A process that is stopped in the middle of its list must not hold the others up for ever.
    private const int PatienceMilliseconds = 60_000;

    private readonly Socket _listener = new(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
    private readonly DirectoryInfo _folder;

    public LeakSearch()
    {
        string parent = Path.GetFullPath(Path.GetTempPath()) is { Length: <= LongestFolder } usual ? usual : "/tmp";
        _folder = Directory.CreateDirectory(
            Path.Combine(parent, $"mallocshim-{Guid.NewGuid():N}"),
            UnixFileMode.UserRead | UnixFileMode.UserWrite | UnixFileMode.UserExecute);
        _listener.Bind(new UnixDomainSocketEndPoint($"{_folder.FullName}/leaks"));
        _listener.Listen();
    }

    /// <summary>The value for <c>MALLOCSHIM_LEAK_SOCKET</c>.</summary>
    public string Pattern => $"{Installation.AsPattern(_folder.FullName)}/leaks";

    public List<Leak> Leaks { get; } = [];

    public int Searched { get; private set; }

    public int Failed { get; private set; }

    /// <summary>Waits up to so long for a process, and searches it.</summary>
    public void Serve(TimeSpan wait)
    {
        if (!_listener.Poll(wait, SelectMode.SelectRead))
            return;

        using Socket connection = _listener.Accept();
        connection.ReceiveTimeout = PatienceMilliseconds;
        int process = PeerOf(connection);
        try
        {
            using var input = new BufferedStream(new NetworkStream(connection), 1 << 16);
            Leaks.AddRange(Search(process, HeapListing.Read(input)));
            Searched++;
        }
        catch (Exception error) when (UserError.Covers(error))
        {
            string cause = error is EndOfStreamException ? "it ended before the search" : error.Message.TrimEnd('.');
            Terminal.Warn([$"process {process} is not searched for leaks: {cause}."]);
            Failed++;
        }
    }

    public void Dispose()
    {
        _listener.Dispose();
        if (Directory.Exists(_folder.FullName))
            _folder.Delete(recursive: true);
    }

    private static int PeerOf(Socket connection)
    {
        const int SocketLevel = 1, PeerCredentials = 17;
        Span<byte> credentials = stackalloc byte[3 * sizeof(int)];
        connection.GetRawSocketOption(SocketLevel, PeerCredentials, credentials);
        return BitConverter.ToInt32(credentials);
    }

    private static List<Leak> Search(int process, HeapListing listing)
    {
        using var others = new StoppedThreads();
        others.Stop(process, listing.ExitingThread);

        // In another namespace of process ids, the thread knows itself by another number.
        string folder = $"/proc/{process}/task/{listing.ExitingThread}";
        using var memory = new ProcessMemory(Directory.Exists(folder) ? folder : $"/proc/{process}");
        List<LostBlocks> lost = Reachability.FindLost(memory, listing, [listing.Exiting, .. others.States]);
        memory.CheckReadable(listing.Exiting.StackBottom);

        Mapping[] code =
            Array.FindAll(memory.Mappings, mapping => mapping is { Permissions: [_, _, 'x', _], Name: ['/', ..] });
        Frame[] FramesOf(uint stack) =>
            listing.FramesOf(stack, address => Array.Find(code, mapping => mapping.Range.Holds(address))?.Name);
        return lost.ConvertAll(each => new Leak(
            process, FramesOf(each.Stack), each.Through is { } by ? FramesOf(by) : null, each.Blocks, each.Bytes));
    }
}
