using System.Runtime.InteropServices;
using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Profiling;

/// <summary>The program or one of its libraries, as libc's <c>_dl_find_object</c> describes it.</summary>
/// <remarks>
/// That function takes no lock and does not allocate. An object stays loaded while a stack has its code.
/// </remarks>
[StructLayout(LayoutKind.Sequential, Size = 128)]
internal unsafe struct LoadedObject
{
    private const uint BuildIdNote = 3;
    private const uint GnuName = 0x554E47;

    private static delegate* unmanaged[SuppressGCTransition]<void*, LoadedObject*, int> s_find;

    private readonly ulong _flags;
    public byte* Start;
    public byte* End;
    private readonly LinkMap* _linkMap;

    /// <summary>Its <c>.eh_frame_hdr</c>, or null.</summary>
    public readonly byte* FrameIndex;

    /// <summary>What the loader added to each address in the file.</summary>
    public readonly byte* Bias => _linkMap->Bias;

    /// <summary>What the loader was asked for: empty for the program, and perhaps relative.</summary>
    public readonly Text Name => Text.FromCString(_linkMap->Name);

    /// <summary>Tells it from any other object, even one that was at the same place before.</summary>
    public readonly ulong Key
    {
        get
        {
            Text identity = BuildId;
            if (identity.Length >= sizeof(ulong))
                return Hash.Mix((ulong)Start, Unsafe.ReadUnaligned<ulong>(identity.Start));

            identity = Name;
            ulong key = Hash.Mix((ulong)Start, (ulong)FrameIndex);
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
            var header = (ElfHeader*)Start;
            var segment = (ElfSegment*)(Start + header->SegmentsOffset);
            ElfSegment* end = segment + header->SegmentCount;
            for (; header->Magic == ElfHeader.ExpectedMagic && end <= Start + Pages.Size && segment < end; segment++)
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
    public static bool Prepare() =>
        (s_find = (delegate* unmanaged[SuppressGCTransition]<void*, LoadedObject*, int>)
            Definitions.Standard(Bytes.CString("_dl_find_object"u8))) != null;

    public static bool TryFind(void* address, LoadedObject* found) => s_find != null && s_find(address, found) == 0;

    public readonly bool Holds(void* address) => address >= Start && address < End;

    [StructLayout(LayoutKind.Sequential)]
    private struct LinkMap
    {
        public byte* Bias;
        public byte* Name;
    }
}
