namespace MallocShim.Core.Base.Os;

/// <summary>
/// The copies of this library in the process, such as a linked <c>libmymalloc</c> and a preloaded
/// <c>libmallocshim</c>. Each has its own heap and watcher, and carries the note in <c>glue.c</c>.
/// </summary>
internal unsafe struct Copies
{
    private const uint NoteName = 0x48534D; // "MSH"
    private const uint NoteType = 1;

    private bool _isPastOurs;

    public uint Others { get; private set; }

    /// <summary>How many of the other copies were loaded before this one, or replace <c>malloc</c>.</summary>
    public uint Ahead { get; private set; }

    /// <summary>Counts the other copies. Call it with no lock held.</summary>
    public static Copies Find()
    {
        Copies copies = default;
        _ = Libc.VisitLoadedObjects(&Visit, &copies);
        return copies;
    }

    private static int Visit(ImageInfo* image, nuint size, void* state)
    {
        var copies = (Copies*)state;
        if (image->Holds((delegate*<ImageInfo*, nuint, void*, int>)&Visit))
        {
            copies->_isPastOurs = true;
        }
        else if (HasNote(image))
        {
            copies->Others++;
            if (!copies->_isPastOurs || new SymbolTable(image).Find(Bytes.CString("pvalloc"u8)) != null)
                copies->Ahead++;
        }
        return 0;
    }

    private static bool HasNote(ImageInfo* image)
    {
        for (ElfSegment* segment = image->Segments; segment < image->Segments + image->SegmentCount; segment++)
        {
            if (ElfNote.Find(image->Base, segment, NoteName, NoteType, out _) != null)
                return true;
        }
        return false;
    }
}
