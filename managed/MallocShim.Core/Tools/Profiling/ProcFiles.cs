using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>What <c>/proc/self</c> says of the process.</summary>
internal static unsafe class ProcFiles
{
    private const int ChunkSize = 1024;

    /// <summary>
    /// The resident bytes, and those of them that belong to files. Both are zero if they are not known.
    /// </summary>
    public static void ReadResident(out long bytes, out long fileBacked)
    {
        Chunk chunk;
        StartOf(ProcName.Statm, &chunk).Cut(' ', out Text rest);
        bytes = BytesOfPages(rest.Cut(' ', out Text afterResident));
        fileBacked = BytesOfPages(afterResident.Cut(' ', out _));
    }

    /// <summary>The most bytes that have been resident at once; zero if that is not known.</summary>
    public static long ReadPeakResident()
    {
        Chunk chunk;
        for (Text rest = StartOf(ProcName.Status, &chunk); !rest.IsEmpty;)
        {
            if (rest.Cut('\n', out Text later).Cut('\t', out Text value).Matches("VmHWM:"u8) && !later.IsEmpty)
                return NumberIn(value.Trim().Cut(' ', out _)) * (long)Bytes.KiB;
            rest = later;
        }
        return 0;
    }

    /// <summary>Writes the absolute path of the file whose mapping starts at an address.</summary>
    /// <returns>Its length; 0 if it is not known.</returns>
    public static int PathOfMapping(ProcFile maps, byte* start, byte* path, int capacity)
    {
        Chunk chunk;
        var line = default(MapsLine);
        nuint offset = 0;
        for (int count; !line.IsFound && (count = maps.ReadAt(offset, &chunk, ChunkSize)) > 0;)
        {
            offset += (nuint)count;
            for (int index = 0; index < count && !line.IsFound; index++)
                line.Read(((byte*)&chunk)[index], start, path, capacity);
        }

        return line.IsFound ? line.PathLength : 0;
    }

    private static Text StartOf(ProcName name, Chunk* chunk)
    {
        using var file = ProcFile.Borrow(name);
        return new Text((byte*)chunk, file.ReadAt(0, chunk, ChunkSize));
    }

    private static long BytesOfPages(Text digits) => NumberIn(digits) * (long)Pages.Size;

    private static long NumberIn(Text digits)
    {
        long number = 0;
        for (int index = 0; index < digits.Length; index++)
            number = (10 * number) + digits[index] - '0';
        return number;
    }

    /// <summary>
    /// Parses <c>/proc/self/maps</c> a byte at a time. A line starts with a hexadecimal address and a dash, and its
    /// path starts at the first slash.
    /// </summary>
    private struct MapsLine
    {
        private nuint _address;
        private bool _hasAddress;

        public int PathLength { get; private set; }

        public bool IsFound { get; private set; }

        public void Read(byte letter, byte* wanted, byte* path, int capacity)
        {
            bool isWanted = _hasAddress && _address == (nuint)wanted;
            if (letter == '\n')
                (IsFound, _address, _hasAddress) = (isWanted, 0, false);
            else if (isWanted && (letter == '/' || PathLength > 0) && PathLength < capacity)
                path[PathLength++] = letter;
            else if (letter == '-')
                _hasAddress = true;
            else if (!_hasAddress)
                _address = (16 * _address) + (nuint)(letter <= '9' ? letter - '0' : letter - 'a' + 10);
        }
    }

    [InlineArray(ChunkSize)]
    private struct Chunk
    {
        private byte _first;
    }
}
