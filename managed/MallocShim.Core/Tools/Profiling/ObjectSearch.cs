using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>The start of the loader's record of an object, which is the same in glibc and musl.</summary>
internal unsafe struct LinkMap
{
    public byte* Bias;
    public byte* Name;
    public DynamicEntry* Dynamic;
    public LinkMap* Next;
}

/// <summary>
/// Finds the object that holds some code, where libc has no <c>_dl_find_object</c>: before glibc 2.35, on musl, and in
/// a static program.
/// </summary>
/// <remarks>
/// <c>dl_iterate_phdr</c> would take the loader's lock. Its holder may be waiting for the allocator, and in a forked
/// child it may never be released. So this takes none. Another thread may then unload an object in the middle of a
/// search, which is why the kernel does all the reading until the object is known to be the right one.
/// </remarks>
internal static unsafe class ObjectSearch
{
    // A race with dlclose could lead round in a circle.
    private const int MostObjects = 4096;

    // One hint serves 64 KiB of code.
    private const int HintShift = 16, HintCount = 256;

    // The program, libc and this library are in nearly every stack and outlive every search, so they need none.
    private static LoadedObject s_program, s_libc, s_own;

    // The loader's list of objects; null in a static program.
    private static LinkMap* s_first;

    // Where the header was of the object last found near an address. A hint is checked at each use.
    private static Hints s_hints;

    /// <summary>Call it at start-up, with no lock held.</summary>
    public static void Prepare() => _ = Libc.VisitLoadedObjects(&NoteIfLasting, null);

    /// <summary>The address should be on the caller's stack of calls, so that its object stays loaded.</summary>
    public static bool TryFind(void* address, LoadedObject* found)
    {
        if (TryTake(ref s_own, address, found) || TryTake(ref s_program, address, found)
            || TryTake(ref s_libc, address, found))
        {
            return true;
        }

        ref nuint hint = ref Unsafe.Add(ref s_hints[0], ((nuint)address >> HintShift) % HintCount);
        return TryLibraryAt((byte*)hint, address, found)
            || TryLibraryAt((byte*)(hint = (nuint)Nearest(address).Bias), address, found);
    }

    /// <summary>The loader's name for an object that <see cref="TryFind"/> gave without one; or empty text.</summary>
    public static Text NameOf(LoadedObject* code) =>
        Nearest(code->Bias) is var link && link.Bias == code->Bias && link.Name != null
            ? Text.FromCString(link.Name)
            : default;

    private static int NoteIfLasting(ImageInfo* image, nuint size, void* unused)
    {
        if (s_program.End == null)
        {
            s_program.Describe(image, name: Bytes.CString(""u8));

            // The entry points to the loader's r_debug, whose second word starts the list.
            DynamicEntry* debug = image->Find(DynamicEntry.Debug);
            s_first = debug != null && debug->Value != 0 ? ((LinkMap**)debug->Value)[1] : null;
        }
        else if (image->Holds((delegate*<ImageInfo*, nuint, void*, int>)&NoteIfLasting))
        {
            s_own.Describe(image, image->Path);
        }
        else if (CLibrary.Is(new SymbolTable(image)))
        {
            s_libc.Describe(image, image->Path);
        }
        return 0;
    }

    private static bool TryTake(ref LoadedObject lasting, void* address, LoadedObject* found)
    {
        if (!lasting.Holds(address))
            return false;
        Bytes.Copy(Unsafe.AsPointer(ref lasting), found, (nuint)sizeof(LoadedObject));
        return true;
    }

    /// <summary>The highest object that starts at or below an address.</summary>
    private static LinkMap Nearest(void* address)
    {
        LinkMap nearest = default;
        LinkMap link = new() { Next = s_first };
        for (int count = 0;
            count < MostObjects && link.Next != null && Kernel.TryCopy(link.Next, &link, (nuint)sizeof(LinkMap));
            count++)
        {
            if (link.Bias <= address && link.Bias > nearest.Bias)
                nearest = link;
        }
        return nearest;
    }

    /// <summary>Succeeds only if an ELF header is at the bias, and one of its segments holds the address.</summary>
    [MethodImpl(NoInlining)]
    private static bool TryLibraryAt(byte* bias, void* address, LoadedObject* found)
    {
        FirstBytes copy;
        var header = (ElfHeader*)&copy;
        if (bias == null || !Kernel.TryCopy(bias, header, (nuint)sizeof(FirstBytes))
            || header->Magic != ElfHeader.ExpectedMagic || header->SegmentsOffset > (nuint)sizeof(FirstBytes)
            || header->SegmentsOffset + (nuint)(header->SegmentCount * sizeof(ElfSegment)) > (nuint)sizeof(FirstBytes))
        {
            return false;
        }

        ImageInfo image = new()
        {
            Base = bias,
            Segments = (ElfSegment*)((byte*)header + header->SegmentsOffset),
            SegmentCount = header->SegmentCount,
        };
        if (!image.Holds(address))
            return false;
        found->Describe(&image, name: null);
        return true;
    }

    [InlineArray(HintCount)]
    private struct Hints
    {
        private nuint _first;
    }

    /// <summary>Room for a header and 26 segments, about twice what linkers write.</summary>
    [InlineArray(192)]
    private struct FirstBytes
    {
        private ulong _first;
    }
}
