using System.IO.Compression;

namespace MallocShim.Cli.Traces;

/// <summary>The contents of a gzipped file or pipe whose first bytes have been taken already.</summary>
internal sealed class GzipInput(Stream file, byte[] start)
    : GZipStream(new Rewound(file, start), CompressionMode.Decompress)
{
    // Otherwise a file that is cut short would pass for a whole one.
    static GzipInput() => AppContext.SetSwitch("System.IO.Compression.UseStrictValidation", true);

    public override int Read(byte[] buffer, int offset, int count)
    {
        try
        {
            return base.Read(buffer, offset, count);
        }
        catch (InvalidDataException)
        {
            throw new InvalidDataException("the gzip data is damaged or cut short");
        }
    }

    /// <summary>Reads as those first bytes, and then as the file.</summary>
    private sealed class Rewound(Stream file, byte[] start) : MemoryStream(start)
    {
        public override int Read(byte[] buffer, int offset, int count) =>
            base.Read(buffer, offset, count) is > 0 and var taken ? taken : file.Read(buffer, offset, count);

        protected override void Dispose(bool disposing)
        {
            file.Dispose();
            base.Dispose(disposing);
        }
    }
}
