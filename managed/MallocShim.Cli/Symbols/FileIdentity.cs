using System.Runtime.InteropServices;

namespace MallocShim.Cli.Symbols;

/// <summary>What all paths to one file share, through any kind of link. .NET has no call for it.</summary>
internal readonly partial record struct FileIdentity(ulong Device, ulong Inode)
{
    /// <summary>Null if the path leads nowhere.</summary>
    public static unsafe FileIdentity? Of(string path)
    {
        const int CurrentFolder = -100, WantInode = 0x100, InodeField = 4, DeviceField = 17;
        ulong* status = stackalloc ulong[32];
        return File.Exists(path) && statx(CurrentFolder, path, 0, WantInode, status) == 0
            ? new FileIdentity(status[DeviceField], status[InodeField])
            : null;
    }

    [LibraryImport("libc", StringMarshalling = StringMarshalling.Utf8)]
    private static unsafe partial int statx(int folder, string path, int flags, uint fields, ulong* status);
}
