using ELFSharp.ELF;
using ELFSharp.ELF.Sections;

namespace MallocShim.Cli.Checking.Building;

/// <summary>A variable, by its place in the file.</summary>
internal readonly record struct Variable(string Name, long Start, long Size);

/// <summary>The symbols of an object file, a library or a program, of 32 bits or 64.</summary>
internal sealed class ObjectFile
{
    private const ushort CommonSection = 0xFFF2;

    private ObjectFile(IELF elf)
    {
        IsLibrary = elf.Type == FileType.SharedObject;
        Is32Bit = elf.Class == Class.Bit32;
        foreach (ISymbolTable table in elf.GetSections<ISymbolTable>())
        {
            bool isLinkable = !IsLibrary || table.Type == SectionType.DynamicSymbolTable;
            foreach (ISymbolEntry symbol in table.Entries)
            {
                string name = symbol.Name.Split('@')[0];
                if (symbol.PointedSectionIndex == 0)
                    Imports.Add(name);
                else if (isLinkable && symbol.Binding != SymbolBinding.Local)
                    Exports.Add(name);
                if (symbol is { Binding: SymbolBinding.Global, PointedSectionIndex: not (0 or CommonSection) })
                    SoleDefinitions.Add(name);
                if (symbol is { Type: SymbolType.Function, PointedSectionIndex: not 0 })
                    Functions.Add(name);
                if (symbol is SymbolEntry<ulong> { Type: SymbolType.Object } variable)
                    Variables.Add(new Variable(name, (long)variable.Value, (long)variable.Size));
            }
        }
    }

    public bool IsLibrary { get; }

    public bool Is32Bit { get; }

    public HashSet<string> Exports { get; } = [];

    public HashSet<string> Imports { get; } = [];

    /// <summary>Those that are not exported too.</summary>
    public HashSet<string> Functions { get; } = [];

    /// <summary>The names that no other file of a program may define as well.</summary>
    public HashSet<string> SoleDefinitions { get; } = [];

    public List<Variable> Variables { get; } = [];

    public static bool IsOne(string path) => ELFReader.CheckELFType(path) != Class.NotELF;

    public static ObjectFile Open(string path)
    {
        try
        {
            using IELF elf = ELFReader.Load(path);
            return new ObjectFile(elf);
        }
        catch (Exception error) when (!UserError.Covers(error) || error is EndOfStreamException)
        {
            // The library has no exception of its own for a damaged file.
            throw new UserError($"cannot read the symbols of {path}: it is damaged.");
        }
    }
}
