namespace MallocShim.Core.Base.Os;

/// <summary>
/// Looks symbols up in the loaded objects, in place of <c>dlsym</c>. That would wait for the lock that <c>dlopen</c>
/// holds while constructors run, and would reset <c>dlerror</c>; <c>dl_iterate_phdr</c> does neither. Call these with
/// no lock held.
/// </summary>
internal static unsafe class Definitions
{
    private enum Place
    {
        BeforeOurs,
        AfterOurs,
        StandardLibrary,

        /// <summary>Any object that contains the C++ library, as one that links it statically does.</summary>
        CppRuntime,
    }

    /// <summary>The definition in libc or in the C++ library, whichever object contains that; or null.</summary>
    public static void* Standard(byte* name) =>
        Find(name, Place.StandardLibrary) is var found && found != null ? found : Find(name, Place.CppRuntime);

    /// <summary>
    /// The definition that ours interposes on, as with <c>RTLD_NEXT</c>: the first in an object loaded after ours, or
    /// else the standard one.
    /// </summary>
    public static void* Hidden(byte* name) =>
        Find(name, Place.BeforeOurs) is var found && found != null ? found : Standard(name);

    /// <summary>
    /// Whether <see cref="Hidden"/> finds another library's replacement, and not the standard definition.
    /// </summary>
    public static bool HidesReplacement(byte* name) => Hidden(name) != Find(name, Place.StandardLibrary);

    private static void* Find(byte* name, Place place)
    {
        var search = new Search { Name = name, Place = place };
        _ = Libc.VisitLoadedObjects(&Visit, &search);
        return search.Found;
    }

    private static int Visit(ImageInfo* image, nuint size, void* state)
    {
        var search = (Search*)state;
        var symbols = new SymbolTable(image);
        if (search->Place == Place.BeforeOurs)
        {
            if (image->Holds((delegate*<ImageInfo*, nuint, void*, int>)&Visit))
                search->Place = Place.AfterOurs;
        }
        else if (search->Place == Place.AfterOurs
            || (search->Place == Place.StandardLibrary ? IsStandard(symbols) : HasCppRuntime(symbols)))
        {
            search->Found = symbols.Find(search->Name);
        }
        return search->Found != null ? 1 : 0;
    }

    private static bool IsStandard(SymbolTable symbols) =>
        CLibrary.Is(symbols)
        || (symbols.Soname is var soname && soname != null
            && (SymbolTable.StartsWith(soname, "libstdc++.so."u8) || SymbolTable.StartsWith(soname, "libc++.so."u8)
                || SymbolTable.StartsWith(soname, "libc++abi.so."u8)));

    private static bool HasCppRuntime(SymbolTable symbols) =>
        symbols.Find(Bytes.CString("_ZSt15get_new_handlerv"u8)) != null;

    private struct Search
    {
        public byte* Name;
        public Place Place;
        public void* Found;
    }
}
