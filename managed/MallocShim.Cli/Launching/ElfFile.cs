using ELFSharp.ELF;
using ELFSharp.ELF.Sections;

namespace MallocShim.Cli.Launching;

/// <summary>What the command needs of a program's or a library's symbols.</summary>
internal sealed class ElfFile
{
    private readonly HashSet<string> _exports;

    private ElfFile(ELF<ulong> elf)
    {
        _exports = [.. Defined(elf, SectionType.DynamicSymbolTable).Select(symbol => symbol.Name)];
    }

    /// <summary>Null for a file that cannot be read, or that has no sections.</summary>
    public static ElfFile? TryOpen(string path)
    {
        try
        {
            using ELF<ulong> elf = ELFReader.Load<ulong>(path);
            return elf.Sections.Count > 0 ? new ElfFile(elf) : null;
        }
        catch (Exception)
        {
            // The library has no exception of its own for a damaged file.
            return null;
        }
    }

    public bool Exports(string name) => _exports.Contains(name);

    private static IEnumerable<SymbolEntry<ulong>> Defined(ELF<ulong> elf, SectionType table) =>
        elf.GetSections<SymbolTable<ulong>>().Where(section => section.Type == table)
            .SelectMany(section => section.Entries).Where(symbol => symbol.PointedSectionIndex != 0);
}
