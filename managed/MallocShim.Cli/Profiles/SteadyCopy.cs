using System.Buffers.Binary;

namespace MallocShim.Cli.Profiles;

/// <summary>
/// Copies a profile into memory between two moves of its records. A running program may write new records over the old
/// ones, and counts each such move in its summary first.
/// </summary>
internal static class SteadyCopy
{
    // A move follows thousands of new stacks, which take far longer than a copy. So a second try nearly always does.
    private const int MostTries = 100;

    // Places in the file, for the header that the library writes.
    private const int Summary = 40, RecordsEnd = Summary + (4 * 8), Moves = Summary + (17 * 8), HeadSize = Moves + 8;

    /// <returns>The copy; or the file itself, if its records never move, or it cannot be read twice.</returns>
    public static Stream Of(Stream file, string path)
    {
        if (!file.CanSeek)
            return file;
        for (int tries = 0; tries < MostTries; tries++)
        {
            byte[] head = Start(file, HeadSize);
            if (head.Length < HeadSize || Word(head, Summary) < HeadSize - Summary
                || Word(head, RecordsEnd) is < HeadSize or > ProfileReader.LargestFile)
            {
                return file;
            }

            // The program may add records meanwhile, so the copy gets the summary that its length came from.
            byte[] copy = Start(file, Math.Min(Word(head, RecordsEnd), file.Length));
            if (copy.Length >= HeadSize && Start(file, HeadSize).AsSpan().EndsWith(head.AsSpan(Moves)))
            {
                head.CopyTo(copy, 0);
                return new MemoryStream(copy);
            }
        }

        throw new UserError($"{path} is rewritten faster than it can be read. Try again.");
    }

    private static long Word(byte[] bytes, int offset) => BinaryPrimitives.ReadInt64LittleEndian(bytes.AsSpan(offset));

    private static byte[] Start(Stream file, long length)
    {
        var bytes = new byte[length];
        Array.Resize(ref bytes, file.ReadAtLeast(bytes, bytes.Length, throwOnEndOfStream: false));
        file.Position = 0;
        return bytes;
    }
}
