using System.Text;
using MallocShim.Cli.Profiles;

namespace MallocShim.Cli.Tests;

/// <summary>Profiles of version 1 that no program would write.</summary>
internal static class OneByteProfile
{
    private const int RecordsOffset = 128;

    /// <summary>Each stack holds one byte. Its frames are a file's number and an address.</summary>
    public static string Save(string program, CodeFile[] files, IEnumerable<(int File, long Address)[]> stacks)
    {
        string path = Scratch.NewPath("p");
        using var output = new BinaryWriter(File.Create(path));
        void Words(params long[] words) => Array.ForEach(words, output.Write);

        output.Seek(RecordsOffset, SeekOrigin.Begin);
        foreach (CodeFile file in files)
        {
            (byte[] id, byte[] name) = (Convert.FromHexString(file.BuildId), Encoding.UTF8.GetBytes(file.Path));
            Words(1, 48 + id.Length + name.Length, file.Length, file.ModifiedNanoseconds, id.Length, name.Length);
            output.Write([.. id, .. name]);
        }

        foreach ((int File, long Address)[] stack in stacks)
        {
            Words(2, 120 + (8 * stack.Length), 1, 1024, 1, 0, 1, 1024, 1, 0, 1, 1024, 1, 0, 0);
            Words([.. stack.Select(frame => ((long)frame.File << 44) | frame.Address)]);
        }

        long end = output.BaseStream.Position;
        output.Seek(0, SeekOrigin.Begin);
        output.Write([0x89, .. "MSPROFS"u8]);
        Words(1 | (40L << 32), 1);
        output.Write(Encoding.UTF8.GetBytes(program.PadRight(16, '\0')));
        Words(88, 1, RecordsOffset, RecordsOffset, end, 1, 0, 0, 0, 0, 1);
        return path;
    }
}
