namespace MallocShim.Core.Base.Os;

/// <summary>A connection to a Unix socket, by system call.</summary>
internal static unsafe class Sockets
{
    private const short Unix = 1;
    private const int StreamCloseOnExec = 0x80001, NoSignal = 0x4000;

    /// <returns>The descriptor, or the error negated.</returns>
    public static int Connect(byte* path, int length)
    {
        Address address;
        if (length >= sizeof(Address) - sizeof(short))
            return -Errno.NameTooLong;
        *(short*)&address = Unix;
        Bytes.Copy(path, (short*)&address + 1, (nuint)length);

        int socket = (int)SystemCall.Socket.Make(Unix, StreamCloseOnExec);
        if (socket < 0)
            return socket;

        nint result;
        do
            result = SystemCall.Connect.Make(socket, (nint)(&address), sizeof(short) + length);
        while (result == -Errno.Interrupted);
        if (result < 0)
            Files.Close(socket);
        return result < 0 ? (int)result : socket;
    }

    /// <summary>Sends all the bytes, unless the other end has gone. That raises no <c>SIGPIPE</c>.</summary>
    public static void Send(int socket, byte* bytes, nuint length)
    {
        for (nint done = 0, sent; (nuint)done < length; done += Math.Max(sent, 0))
        {
            sent = SystemCall.SendTo.Make(socket, (nint)(bytes + done), (nint)length - done, NoSignal);
            if (sent is < 0 and not -Errno.Interrupted)
                return;
        }
    }

    public static void AwaitHangUp(int socket)
    {
        byte unused;
        while (SystemCall.RecvFrom.Make(socket, (nint)(&unused), 1) == -Errno.Interrupted)
        {
        }
    }

    /// <summary><c>sockaddr_un</c>.</summary>
    [InlineArray(110)]
    private struct Address
    {
        private byte _first;
    }
}
