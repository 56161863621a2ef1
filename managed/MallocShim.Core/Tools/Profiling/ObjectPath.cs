using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>
/// Finds the path of a loaded object's file, from <c>/proc/self/maps</c>. If that cannot be opened, it falls back on
/// the loader's name for a library, and on the name that the program was started by.
/// </summary>
internal static unsafe class ObjectPath
{
    private const int Capacity = 4096; // PATH_MAX
    private const nuint ExecutedName = 31; // AT_EXECFN

    private static Storage s_program;

    /// <summary>
    /// Saves the program's path. Call it with no lock held, and before the program can change directory or overwrite
    /// its arguments.
    /// </summary>
    public static void Prepare()
    {
        // For a script, AT_EXECFN names the script and argv[0] the interpreter. So prefer argv[0] if it is absolute.
        var firstArgument = (byte**)Definitions.Standard(Bytes.CString("program_invocation_name"u8));
        byte* name = firstArgument != null && *firstArgument != null && **firstArgument == '/'
            ? *firstArgument
            : (byte*)Libc.GetAuxiliaryValue(ExecutedName);
        if (name != null)
            MakeAbsolute(Text.FromCString(name), (byte*)Unsafe.AsPointer(ref s_program));
    }

    /// <summary>The object's path, zero-terminated, in the given storage. It opens a file briefly.</summary>
    public static Text Of(LoadedObject* code, ref Storage storage)
    {
        using var maps = ProcFile.OpenBriefly(ProcName.Maps);
        return Of(code, maps, ref storage);
    }

    /// <summary>The same, from a file that is already open.</summary>
    public static Text Of(LoadedObject* code, ProcFile maps, ref Storage storage)
    {
        var path = (byte*)Unsafe.AsPointer(ref storage);
        int length = ProcFiles.PathOfMapping(maps, (byte*)code->Header, path, Capacity - 1);
        path[length] = 0;
        return length != 0 ? new Text(path, length) : ByLoader(code, ref storage);
    }

    /// <summary>
    /// The same without any file. It is wrong for a relative name, if the program has changed directory.
    /// </summary>
    public static Text ByLoader(LoadedObject* code, ref Storage storage)
    {
        var path = (byte*)Unsafe.AsPointer(ref storage);
        MakeAbsolute(
            code->IsProgram ? Text.FromCString((byte*)Unsafe.AsPointer(ref s_program))
                : code->Name.IsEmpty ? ObjectSearch.NameOf(code)
                : code->Name,
            path);
        return Text.FromCString(path);
    }

    private static void MakeAbsolute(Text name, byte* path)
    {
        int length = 0;
        if (!name.IsEmpty && name[0] != '/' && Files.CurrentDirectory(path, Capacity - 1))
        {
            length = Text.FromCString(path).Length;
            path[length++] = (byte)'/';
        }

        int kept = Math.Min(name.Length, Capacity - 1 - length);
        Bytes.Copy(name.Start, path + length, (nuint)kept);
        path[length + kept] = 0;
    }

    [InlineArray(Capacity)]
    public struct Storage
    {
        private byte _first;
    }
}
