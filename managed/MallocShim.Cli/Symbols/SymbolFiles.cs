using System.IO.Hashing;
using MallocShim.Cli.Launching;
using MallocShim.Cli.Profiles;

namespace MallocShim.Cli.Symbols;

/// <summary>
/// Finds the file that has the symbols of one that ran, in the places where gdb looks. Each real file is read once,
/// however many paths lead to it.
/// </summary>
internal sealed class SymbolFiles(SymbolSearch search)
{
    private const string DebugFolder = "/usr/lib/debug";

    private readonly string[] _roots = search.Sysroot is { } sysroot ? [sysroot.TrimEnd('/'), ""] : [""];
    private readonly string[] _profileFolder = search.ProfileFolder is { } folder ? [folder] : [];
    private readonly Dictionary<FileIdentity, ElfFile?> _opened = [];
    private readonly Dictionary<ElfFile, uint?> _checksums = [];

    /// <summary>The first with source lines, or else with a full symbol table, or else with exports alone.</summary>
    public ElfFile? Find(CodeFile ran)
    {
        ElfFile? best = null;
        foreach (ElfFile found in Matches(ran))
        {
            if (found.HasLines)
                return found;
            if (best == null || (found.HasSymbolTable && !best.HasSymbolTable))
                best = found;
        }

        return best;
    }

    /// <summary>Why <see cref="Find"/> gave nothing.</summary>
    public string ProblemWith(CodeFile ran) =>
        CopiesOf(ran).Any(path => Open(path) != null) ? "has changed since the program ran" : "cannot be read";

    private static bool IsSame(CodeFile ran, ElfFile found) =>
        ran.BuildId == found.BuildId
        && (ran.BuildId != "" || ran.IsUndated || (RegularFile.At(found.Path) is { } file && file.Length == ran.Length
            && file.LastWriteTimeUtc == DateTime.UnixEpoch.AddTicks(ran.ModifiedNanoseconds / 100)));

    private static uint? ChecksumOf(string path)
    {
        try
        {
            using FileStream file = File.OpenRead(path);
            var checksum = new Crc32();
            checksum.Append(file);
            return checksum.GetCurrentHashAsUInt32();
        }
        catch (IOException)
        {
            return null;
        }
    }

    private IEnumerable<ElfFile> Matches(CodeFile ran)
    {
        foreach (string path in DebugFilesByBuildId(ran).Concat(CopiesOf(ran)))
        {
            if (Open(path) is not { } found || !IsSame(ran, found))
                continue;
            yield return found;
            if (found.DebugLink is not { } link)
                continue;
            foreach (string folder in DebugLinkFolders(ran, path))
            {
                if (Open($"{folder}/{link.Name}") is { } linked && IsDebugFileOf(found, linked))
                    yield return linked;
            }
        }
    }

    private IEnumerable<string> DebugFilesByBuildId(CodeFile ran) => ran.BuildId is { Length: > 2 } id
        ? _roots.Select(root => $"{root}{DebugFolder}/.build-id/{id[..2]}/{id[2..]}.debug")
            .Concat(_profileFolder.Select(folder => $"{folder}/{Path.GetFileName(ran.Path)}.debug"))
        : [];

    private IEnumerable<string> CopiesOf(CodeFile ran) =>
        _roots.Select(root => root == "" ? ran.Path : $"{root}/{ran.Path}")
            .Concat(_profileFolder.Select(folder => $"{folder}/{Path.GetFileName(ran.Path)}"));

    /// <summary>A debug file is beside the real file, and the program may have been started by a link.</summary>
    private IEnumerable<string> DebugLinkFolders(CodeFile ran, string copy)
    {
        string? real = Path.GetDirectoryName(RegularFile.At(copy)?.FullName);
        string?[] beside = [Path.GetDirectoryName(Path.GetFullPath(copy)), real];
        string?[] mirrored = [Path.GetDirectoryName(ran.Path), real];
        return
        [
            .. beside.SelectMany(folder => (string[])[$"{folder}", $"{folder}/.debug"]),
            .. _roots.SelectMany(root => mirrored.Select(folder => $"{root}{DebugFolder}/{folder}")),
            .. _profileFolder,
        ];
    }

    /// <summary>Build ids settle it without reading the whole file.</summary>
    private bool IsDebugFileOf(ElfFile stripped, ElfFile debug)
    {
        if (stripped.BuildId != "" && debug.BuildId != "")
            return stripped.BuildId == debug.BuildId;
        if (!_checksums.TryGetValue(debug, out uint? checksum))
            _checksums[debug] = checksum = ChecksumOf(debug.Path);
        return checksum == stripped.DebugLink?.Checksum;
    }

    private ElfFile? Open(string path) =>
        FileIdentity.Of(path) is not { } identity ? null
        : _opened.TryGetValue(identity, out ElfFile? known) ? known
        : _opened[identity] = ElfFile.TryOpen(path);
}
