using System.Runtime.InteropServices;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>The program or one of its libraries, as libc's <c>_dl_find_object</c> describes it.</summary>
/// <remarks>
/// That function takes no lock and does not allocate. An object whose code is on the stack stays loaded.
/// </remarks>
[StructLayout(LayoutKind.Sequential, Size = 128)]
internal unsafe struct LoadedObject
{
    private const uint BuildIdNote = 3;
    private const uint GnuName = 0x554E47;

    private static delegate* unmanaged[SuppressGCTransition]<void*, LoadedObject*, int> s_find;

    // Some address in libc.
    private static void* s_libc;

    private readonly ulong _flags;

    /// <summary>The bounds of the whole object; or of one segment, if its segments are not contiguous.</summary>
    public byte* Start;
    public byte* End;
    private readonly LinkMap* _linkMap;

    /// <summary>Its <c>.eh_frame_hdr</c>, or null.</summary>
    public readonly byte* FrameIndex;

    /// <summary>The main program's ELF header. Null before <see cref="Prepare"/>.</summary>
    public static ElfHeader* ProgramHeader { get; private set; }

    /// <summary>What the loader added to each address in the file.</summary>
    public readonly byte* Bias => _linkMap->Bias;

    /// <summary>The loader's name for it: empty for the main program, and perhaps a relative path.</summary>
    public readonly Text Name => Text.FromCString(_linkMap->Name);

    public readonly bool IsProgram => *_linkMap->Name == 0;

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
                return Hash.Mix(0, (ulong)_linkMap);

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
    /// <returns>False if libc cannot find objects.</returns>
    public static bool Prepare()
    {
        const nuint SegmentTable = 3; // AT_PHDR
        ProgramHeader =
            IfHeader((ElfHeader*)Bytes.RoundDown((byte*)Libc.GetAuxiliaryValue(SegmentTable), Pages.Size));
        ObjectPath.Prepare();
        s_libc = Definitions.Standard(Bytes.CString("getpagesize"u8));
        s_find = (delegate* unmanaged[SuppressGCTransition]<void*, LoadedObject*, int>)
            Definitions.Standard(Bytes.CString("_dl_find_object"u8));
        return s_find != null;
    }

    public static bool TryFind(void* address, LoadedObject* found) => s_find != null && s_find(address, found) == 0;

    public readonly bool Holds(void* address) => address >= Start && address < End;

    private static ElfHeader* IfHeader(ElfHeader* place) =>
        Kernel.IsReadable((int*)place) && place->Magic == ElfHeader.ExpectedMagic ? place : null;

    [StructLayout(LayoutKind.Sequential)]
    private struct LinkMap
    {
        public byte* Bias;
        public byte* Name;
    }
}
