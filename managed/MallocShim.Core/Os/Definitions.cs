namespace MallocShim.Core.Os;

/// <summary>
/// Finds functions in the loaded objects. <c>dlsym</c> would wait for the lock that <c>dlopen</c> holds while
/// constructors run, and would reset <c>dlerror</c>. <c>dl_iterate_phdr</c> does neither. Call these with no lock held.
/// </summary>
internal static unsafe class Definitions
{
    private enum Place
    {
        BeforeOurs,
        AfterOurs,
        StandardLibrary,

        /// <summary>Any object with the C++ library inside it.</summary>
        CppRuntime,
    }

    /// <summary>The definition in libc or the C++ library, however that was loaded; or null.</summary>
    public static void* Standard(byte* name) =>
        Find(name, Place.StandardLibrary) is var found && found != null ? found : Find(name, Place.CppRuntime);

    /// <summary>The definition that ours hides: the first in an object after ours, or else the standard one.</summary>
    public static void* Hidden(byte* name) =>
        Find(name, Place.BeforeOurs) is var found && found != null ? found : Standard(name);

    /// <summary>Whether the definition that ours hides is a library's replacement for the standard one.</summary>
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
            || (search->Place == Place.StandardLibrary ? IsStandard(symbols.Soname) : HasCppRuntime(symbols)))
        {
            search->Found = symbols.Find(search->Name);
        }
        return search->Found != null ? 1 : 0;
    }

    private static bool IsStandard(byte* soname) =>
        soname != null
        && (SymbolTable.StartsWith(soname, "libc.so."u8) || SymbolTable.StartsWith(soname, "libstdc++.so."u8)
            || SymbolTable.StartsWith(soname, "libc++.so."u8) || SymbolTable.StartsWith(soname, "libc++abi.so."u8));

    private static bool HasCppRuntime(SymbolTable symbols) =>
        symbols.Find(Bytes.CString("_ZSt15get_new_handlerv"u8)) != null;

    private struct Search
    {
        public byte* Name;
        public Place Place;
        public void* Found;
    }
}
