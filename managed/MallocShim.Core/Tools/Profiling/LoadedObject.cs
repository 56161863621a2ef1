using System.Runtime.InteropServices;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>The program or one of its libraries. It starts with what glibc's <c>_dl_find_object</c> fills in.</summary>
/// <remarks>
/// Finding one takes no lock and does not allocate. An object whose code is on the stack stays loaded.
/// </remarks>
[StructLayout(LayoutKind.Explicit)]
internal unsafe struct LoadedObject
{
    private const uint BuildIdNote = 3;
    private const uint GnuName = 0x554E47;

    private static delegate* unmanaged[SuppressGCTransition]<void*, LoadedObject*, int> s_find;

    // Some address in libc.
    private static void* s_libc;

    /// <summary>The bounds of the whole object; or of one segment, if its segments are not contiguous.</summary>
    [FieldOffset(8)]
    public byte* Start;

    [FieldOffset(16)]
    public byte* End;

    [FieldOffset(24)]
    private readonly LinkMap* _linkMap;

    /// <summary>Its <c>.eh_frame_hdr</c>, or null.</summary>
    [FieldOffset(32)]
    public byte* FrameIndex;

    /// <summary>What the loader added to each address in the file. Up to here, the bytes are glibc's.</summary>
    [FieldOffset(128)]
    public byte* Bias;

    // Null if it is not known.
    [FieldOffset(136)]
    private byte* _name;

    /// <summary>The main program's ELF header. Null before <see cref="Prepare"/>.</summary>
    public static ElfHeader* ProgramHeader { get; private set; }

    /// <summary>Whether a stack can be followed through the main program's code.</summary>
    public static bool ProgramHasFrameIndex
    {
        get
        {
            LoadedObject program;
            return !TryFind(ProgramHeader, &program) || program.FrameIndex != null;
        }
    }

    /// <summary>The loader's name for it, perhaps a relative path. Empty for the main program, or if unknown.</summary>
    public readonly Text Name => _name != null ? Text.FromCString(_name) : default;

    public readonly bool IsProgram => _name != null && *_name == 0;

    /// <summary>Its ELF header in memory, or null if that is not found. A library's is at its bias.</summary>
    public readonly ElfHeader* Header =>
        IsProgram && ProgramHeader != null ? ProgramHeader
        : ((ElfHeader*)Start)->Magic == ElfHeader.ExpectedMagic ? (ElfHeader*)Start
        : IfHeader((ElfHeader*)Bias);

    /// <summary>
    /// A hash that identifies the object, even against one that was loaded at the same address before.
    /// </summary>
    public readonly ulong Key
    {
        get
        {
            // The program and libc are in nearly every stack, and are never unloaded, so a cheap key will do.
            if (IsProgram || Holds(s_libc))
                return Hash.Mix(1, (ulong)Bias);

            Text identity = BuildId;
            if (identity.Length >= sizeof(ulong))
                return Hash.Mix((ulong)Bias, Unsafe.ReadUnaligned<ulong>(identity.Start));

            identity = Name;
            ulong key = Hash.Mix((ulong)Bias, (ulong)FrameIndex);
            for (int index = 0; index < identity.Length; index++)
                key = Hash.Mix(key, identity[index]);
            return key;
        }
    }

    /// <summary>Empty if it has none.</summary>
    public readonly Text BuildId
    {
        get
        {
            ElfHeader* header = Header;
            if (header == null)
                return default;
            var segment = (ElfSegment*)((byte*)header + header->SegmentsOffset);
            ElfSegment* end = segment + header->SegmentCount;
            for (; end <= (byte*)header + Pages.Size && segment < end; segment++)
            {
                byte* found = ElfNote.Find(Bias, segment, GnuName, BuildIdNote, out uint length);
                if (length != 0)
                    return new Text(found, (int)length);
            }

            return default;
        }
    }

    /// <summary>Call it with no lock held.</summary>
    public static void Prepare()
    {
        const nuint SegmentTable = 3; // AT_PHDR
        ProgramHeader =
            IfHeader((ElfHeader*)Bytes.RoundDown((byte*)Libc.GetAuxiliaryValue(SegmentTable), Pages.Size));
        ObjectPath.Prepare();
        s_libc = Definitions.Standard(Bytes.CString("getpagesize"u8));
        s_find = (delegate* unmanaged[SuppressGCTransition]<void*, LoadedObject*, int>)
            Definitions.Standard(Bytes.CString("_dl_find_object"u8));
        if (s_find == null)
            ObjectSearch.Prepare();
    }

    public static bool TryFind(void* address, LoadedObject* found)
    {
        if (s_find == null)
            return ObjectSearch.TryFind(address, found);
        if (s_find(address, found) != 0)
            return false;
        found->Bias = found->_linkMap->Bias;
        found->_name = found->_linkMap->Name;
        return true;
    }

    /// <summary>Makes this the object that has an image's segments.</summary>
    public void Describe(ImageInfo* image, byte* name)
    {
        Start = End = FrameIndex = null;
        Bias = image->Base;
        _name = name;
        for (ElfSegment* segment = image->Segments; segment < image->Segments + image->SegmentCount; segment++)
        {
            // Loaded segments are in the order of their addresses.
            byte* start = Bias + segment->Address;
            if (segment->Type == ElfSegment.Loaded)
            {
                Start = End == null ? start : Start;
                End = start + segment->Size;
            }
            else if (segment->Type == ElfSegment.FrameIndex)
            {
                FrameIndex = start;
            }
        }
    }

    public readonly bool Holds(void* address) => address >= Start && address < End;

    private static ElfHeader* IfHeader(ElfHeader* place) =>
        Kernel.IsReadable((int*)place) && place->Magic == ElfHeader.ExpectedMagic ? place : null;
}
