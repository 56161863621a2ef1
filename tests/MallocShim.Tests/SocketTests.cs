using System.Buffers;
using System.Net;
using System.Net.Sockets;

namespace MallocShim.Tests;

/// <summary>What the guide says about a block that a socket is waiting to fill.</summary>
internal sealed class SocketTests
{
    [Test]
    public async Task APendingReceiveDoesNotStopAReset()
    {
        using var heap = new NativeHeap();
        using Socket socket = NewSocket();
        using var cancellation = new CancellationTokenSource();
        Task<int> receive = socket.ReceiveAsync(heap.Rent<byte>(100).Memory, cancellation.Token).AsTask();

        heap.Reset();
        Assert.That((receive.IsCompleted, heap.GetStatistics().LiveBlocks), Is.EqualTo((false, 0)));
        await cancellation.CancelAsync();
        await Assert.ThatAsync(() => receive, Throws.InstanceOf<OperationCanceledException>());
    }

    [Test]
    public async Task TheProgramsOwnPinDoes()
    {
        using var heap = new NativeHeap();
        using Socket socket = NewSocket();
        Memory<byte> buffer = heap.Rent<byte>(100).Memory;
        using MemoryHandle pin = buffer.Pin();
        Task<int> receive = socket.ReceiveAsync(buffer).AsTask();

        Assert.That(heap.Reset, Throws.InvalidOperationException);
        await socket.SendToAsync("hello"u8.ToArray(), socket.LocalEndPoint!);
        Assert.That(buffer[..await receive].ToArray(), Is.EqualTo("hello"u8.ToArray()));
    }

    private static Socket NewSocket()
    {
        var socket = new Socket(AddressFamily.InterNetwork, SocketType.Dgram, ProtocolType.Udp);
        socket.Bind(new IPEndPoint(IPAddress.Loopback, 0));
        return socket;
    }
}
