using System.Text;
using ELFSharp.ELF;
using ELFSharp.ELF.Sections;
using MallocShim.Cli.Launching;

namespace MallocShim.Cli.Symbols;

/// <summary>The name of a stripped file's debug file, and the CRC-32 of all of that.</summary>
internal sealed record DebugLink(string Name, uint Checksum);

/// <summary>What the command needs of a program's or a library's symbols.</summary>
internal sealed class ElfFile
{
    private readonly HashSet<string> _exports;

    // Sorted by their start. Of several names for one function, a public and short one is kept.
    private readonly (ulong Start, ulong Size, string Name)[] _functions;
    private readonly ulong[] _starts;

    private ElfFile(ELF<ulong> elf, string path)
    {
        Path = path;
        _exports = [.. Defined(elf, SectionType.DynamicSymbolTable).Select(symbol => symbol.Name)];
        _functions =
        [
            .. Defined(elf, SectionType.SymbolTable).Concat(Defined(elf, SectionType.DynamicSymbolTable))
                .Where(symbol => symbol.Type == SymbolType.Function && symbol.Size > 0)
                .Select(symbol => (Start: symbol.Value, symbol.Size, Name: symbol.Name.Split('@')[0]))
                .OrderBy(each => (each.Start, each.Name.StartsWith('_'), each.Name.Length))
                .DistinctBy(each => each.Start),
        ];
        _starts = [.. _functions.Select(function => function.Start)];
        HasLines = elf.TryGetSection(".debug_line", out Section<ulong> _);
        HasSymbolTable = elf.TryGetSection(".symtab", out Section<ulong> _);
        SharesDebugData = elf.TryGetSection(".gnu_debugaltlink", out Section<ulong> _);
        DebugLink = elf.TryGetSection(".gnu_debuglink", out Section<ulong> link) ? ToLink(link.GetContents()) : null;

        // The note has three numbers and the name "GNU" before the id.
        const int NoteHeader = 16;
        BuildId = elf.TryGetSection(".note.gnu.build-id", out Section<ulong> note)
            ? Convert.ToHexStringLower(note.GetContents().AsSpan(NoteHeader))
            : "";
    }

    public string Path { get; }

    /// <summary>Empty if it has none.</summary>
    public string BuildId { get; }

    public bool HasLines { get; }

    public bool HasSymbolTable { get; }

    /// <summary>Whether <c>dwz</c> moved a part of its debug data to a file that it shares with others.</summary>
    public bool SharesDebugData { get; }

    public DebugLink? DebugLink { get; }

    /// <summary>One name for each function.</summary>
    public IEnumerable<string> Functions => _functions.Select(function => function.Name);

    /// <summary>Null for a file that cannot be read, or that has no sections.</summary>
    public static ElfFile? TryOpen(string path)
    {
        try
        {
            using ELF<ulong>? elf = RegularFile.At(path) != null ? ELFReader.Load<ulong>(path) : null;
            return elf?.Sections.Count > 0 ? new ElfFile(elf, path) : null;
        }
        catch (Exception)
        {
            // The library has no exception of its own for a damaged file.
            return null;
        }
    }

    public bool Exports(string name) => _exports.Contains(name);

    /// <summary>Null unless a symbol covers the address: the nearest one is often another function's.</summary>
    public string? FunctionAt(ulong address)
    {
        int found = Array.BinarySearch(_starts, address);
        int index = found >= 0 ? found : ~found - 1;
        return index >= 0 && address - _starts[index] < _functions[index].Size ? _functions[index].Name : null;
    }

    /// <summary>The name ends with a zero and padding, and the checksum comes last.</summary>
    private static DebugLink? ToLink(byte[] section) =>
        Array.IndexOf(section, (byte)0) is > 0 and var length && length < section.Length - sizeof(uint)
            ? new DebugLink(
                Encoding.UTF8.GetString(section, 0, length), BitConverter.ToUInt32(section.AsSpan(^sizeof(uint))))
            : null;

    private static IEnumerable<SymbolEntry<ulong>> Defined(ELF<ulong> elf, SectionType table) =>
        elf.GetSections<SymbolTable<ulong>>().Where(section => section.Type == table)
            .SelectMany(section => section.Entries).Where(symbol => symbol.PointedSectionIndex != 0);
}
