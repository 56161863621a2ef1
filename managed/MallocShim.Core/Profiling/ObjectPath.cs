using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Profiling;

/// <summary>
/// The file that a loaded object came from. <c>/proc</c> knows best. Without it, or without a free descriptor, the
/// loader's name for a library will do, and for the program the one that it was started by.
/// </summary>
internal static unsafe class ObjectPath
{
    private const int Capacity = 4096; // PATH_MAX
    private const nuint ExecutedName = 31; // AT_EXECFN

    private static Storage s_program;

    /// <summary>Call it early, before the program changes its folder or its title, and with no lock held.</summary>
    public static void Prepare()
    {
        // For a script, the kernel's name is the script's, and the first argument the interpreter's.
        var firstArgument = (byte**)Definitions.Standard(Bytes.CString("program_invocation_name"u8));
        byte* name = firstArgument != null && *firstArgument != null && **firstArgument == '/'
            ? *firstArgument
            : (byte*)Libc.GetAuxiliaryValue(ExecutedName);
        if (name != null)
            MakeAbsolute(Text.FromCString(name), (byte*)Unsafe.AsPointer(ref s_program));
    }

    /// <summary>A zero follows the result.</summary>
    public static Text Of(LoadedObject* code, ref Storage storage)
    {
        var path = (byte*)Unsafe.AsPointer(ref storage);
        int length = ProcFiles.PathOfMapping((byte*)code->Header, path, Capacity - 1);
        path[length] = 0;
        if (length == 0)
            MakeAbsolute(code->IsProgram ? Text.FromCString((byte*)Unsafe.AsPointer(ref s_program)) : code->Name, path);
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
