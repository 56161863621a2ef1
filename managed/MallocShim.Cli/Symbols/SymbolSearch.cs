namespace MallocShim.Cli.Symbols;

/// <summary>Where to look for a file's symbols, besides the place where it ran.</summary>
/// <param name="ProfileFolder">It may hold copies of the files, or of their debug files.</param>
/// <param name="Sysroot">A copy of the tree of the machine or container where the program ran.</param>
internal sealed record SymbolSearch(string? ProfileFolder = null, string? Sysroot = null)
{
    public static SymbolSearch For(string? profilePath, string? sysroot = null) =>
        sysroot == null || Directory.Exists(sysroot)
            ? new SymbolSearch(
                profilePath == null ? null : Path.GetDirectoryName(Path.GetFullPath(profilePath)),
                sysroot == null ? null : Path.GetFullPath(sysroot))
            : throw new UserError($"--sysroot takes a folder, and '{sysroot}' is not one.");
}
