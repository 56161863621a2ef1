using System.Text.RegularExpressions;

namespace MallocShim.Cli.Checking.Building;

/// <summary>Compiles one student's sources at one word size, and links those that make up the allocator.</summary>
/// <param name="inputs">The files.</param>
/// <param name="toolchain">What all builds share.</param>
/// <param name="bits">The word size.</param>
/// <param name="init">A further function that the driver may call, or null.</param>
internal sealed partial class Builder(Inputs inputs, Toolchain toolchain, int bits, string? init)
{
    // A file that defines one of these, and no allocator, is the course's kit. The checker has its own.
    private static readonly string[] s_kitFunctions = ["mem_sbrk", "mem_map", "my_sbrk", "sf_mem_grow"];

    private readonly string _folder = toolchain.Workspace.NewFolder();

    // The spare sources that do not compile, with the functions that they seem to define.
    private readonly List<(BuildError Error, HashSet<string> Functions)> _broken = [];
    private int _outputs;

    /// <summary>Faults are sought without optimisation, which could hide one. The times are taken with it.</summary>
    public Subject Build()
    {
        List<Part> parts = ChooseParts();
        Family[] families = FamiliesOf(parts);
        HashSet<string> functions = ExportsOf(parts, onlyFunctions: true);
        RethrowIfNeeded(
            Family.Known.Where(family => functions.Contains(family.Malloc)).Select(family => family.Free)
                .Except(functions));
        if (families.Length == 0)
            throw Inputs.NoAllocatorIn(inputs.Sources, ExportsOf(parts));
        if (bits == 32 && (families is not [var only] || only.Course != Course.MallocLab || init != null))
            throw new UserError("only a malloc lab solution, with mm_malloc, can be built with 32 bits.");

        string[] flags = [.. families.SelectMany(family => family.Course.Flags)];
        string[] adapters =
        [
            .. families.Select(family => family.Course.Adapter).OfType<string>()
                .Select(name => Compile(toolchain.Workspace.PathTo($"kit/{name}"), "-O2").Path),
        ];
        string[] Again(string level) => [.. parts.Select(part => Compile(part.Source, [level, .. flags]).Path)];
        Subject Link(string[] objects) => this.Link([.. objects, .. adapters], families, functions);
        Subject plain = Link(flags.Length == 0 ? [.. parts.Select(part => part.Path)] : Again("-O0"));
        RethrowIfNeeded(plain.Symbols.Imports);
        plain.Unused =
            [.. ExportsOf(parts.Where(part => part.HasAllocator), onlyFunctions: true).Except(plain.Symbols.Functions)];
        plain.Optimised = new(() => Link(Again("-O2")));
        return plain;
    }

    private static HashSet<string> ExportsOf(IEnumerable<Part> parts, bool onlyFunctions = false) =>
    [
        .. parts.SelectMany(part =>
            part.Symbols.Exports.Where(name => !onlyFunctions || part.Symbols.Functions.Contains(name))),
    ];

    private static Family[] FamiliesOf(List<Part> parts)
    {
        HashSet<string> exports = ExportsOf(parts);
        return Family.In(exports, parts.SelectMany(part => part.Symbols.Imports).Except(exports).ToHashSet());
    }

    private static string? DefinedByBoth(Part one, Part other) =>
        one.Symbols.SoleDefinitions.Intersect(other.Symbols.SoleDefinitions)
            .OrderByDescending(name => Family.Known.Any(family => family.Malloc == name)).FirstOrDefault();

    /// <summary>
    /// <c>check *.c</c> also names the tests and the kit. So this starts from the files with an allocating function,
    /// and adds those that define something that is still missing.
    /// </summary>
    private List<Part> ChooseParts()
    {
        List<Part> named = [.. inputs.Sources.Select(source => Compile(source, "-O0")).OrderBy(part => part.IsProgram)];
        List<Part> parts = [];
        foreach (Part part in named.Where(part => part.HasAllocator || !(part.IsProgram || part.IsKit)))
        {
            // A test program may include the allocator's source.
            if (parts.Find(other => DefinedByBoth(part, other) != null) is not { } rival)
            {
                parts.Add(part);
            }
            else if (!part.IsProgram || rival.IsProgram)
            {
                throw new UserError(
                    $"{rival.Source} and {part.Source} both define {DefinedByBoth(part, rival)}. "
                        + "Name only one of them.");
            }
        }

        List<string> spares = [.. named.Except(parts).Select(part => part.Source), .. inputs.Spares];
        while (TakeWanted(spares, parts) is { } added)
            parts.Add(added);
        return parts;
    }

    private Part? TakeWanted(List<string> spares, List<Part> parts)
    {
        HashSet<string> exports = ExportsOf(parts);
        IEnumerable<string> partners =
            Family.Known.Where(family => exports.Contains(family.Malloc)).SelectMany(family => family.Functions);
        HashSet<string> wanted =
        [
            .. parts.SelectMany(part => part.Symbols.Imports).Concat(partners).Append(init ?? "")
                .Except([.. exports, .. s_kitFunctions]),
        ];
        foreach (string source in spares.ToArray())
        {
            string text = File.ReadAllText(source);
            HashSet<string> functions = SourceText.FunctionsIn(text);
            if (functions.Overlaps(s_kitFunctions)
                || !(functions.Overlaps(wanted) || SourceText.VariablesIn(text).Overlaps(wanted)))
            {
                continue;
            }

            spares.Remove(source);
            if (TryCompile(source, functions) is { } part && part.Symbols.Exports.Overlaps(wanted)
                && parts.All(other => DefinedByBoth(part, other) == null))
            {
                return part;
            }
        }
        return null;
    }

    private Part? TryCompile(string source, HashSet<string> functions)
    {
        try
        {
            return Compile(source, "-O0");
        }
        catch (BuildError error)
        {
            _broken.Add((error, functions));
            return null;
        }
    }

    private void RethrowIfNeeded(IEnumerable<string> missing)
    {
        if (_broken.Find(spare => spare.Functions.Overlaps(missing)).Error is { } error)
            throw error;
    }

    private Part Compile(string source, params string[] flags)
    {
        string output = NewPath(".o");
        Compiler.Compile(
            $"{source} does not compile.",
            [
                .. toolchain.FlagsFor(bits), .. flags, .. LabFlags(File.ReadAllText(source)), .. inputs.HeaderFlags,
                .. toolchain.KitFlags, .. Compiler.UserFlags,
                "-c", source.StartsWith('/') ? source : $"./{source}", "-o", output,
            ]);
        return new Part(source, output, ObjectFile.Open(output));
    }

    private Subject Link(string[] objects, Family[] families, HashSet<string> defined)
    {
        string output = NewPath(bits == 32 ? "" : ".so");
        if (bits == 32)
        {
            Compiler.Run(
                "the sources do not link with 32 bits, where only a few of libc's functions are at hand.",
                ["-m32", "-nostdlib", "-static", "-Wl,--gc-sections", toolchain.Driver32, .. objects, "-o", output]);
            return new Subject(output, output, toolchain.Workspace, families, defined);
        }

        // Only what the driver calls is exported, so all that is left in the library can be reached from that.
        string script = NewPath(".map");
        IEnumerable<string> called = families.SelectMany(family => family.Functions).Concat(init != null ? [init] : []);
        File.WriteAllText(script, $"{{ global: {string.Join("; ", called.Distinct())}; local: *; }};\n");
        Compiler.Run(
            "the sources do not link.",
            [
                "-shared", "-Wl,-Bsymbolic,--gc-sections", "-Xlinker", $"--version-script={script}", .. objects,
                .. Compiler.UserFlags, "-pthread", "-lm", "-o", output,
            ]);
        return new Subject(output, toolchain.Driver64, toolchain.Workspace, families, defined);
    }

    private string NewPath(string extension) => Path.Combine(_folder, $"allocator{++_outputs}{extension}");

    /// <summary>
    /// See <c>mm.h</c>. With <c>DRIVER</c>, the later years' solutions give their functions its names.
    /// </summary>
    private static string[] LabFlags(string source)
    {
        string declarations = string.Concat(
            LabDefinition().Matches(source)
                .Select(match => $"{match.Groups[1]} {match.Groups[2]}({match.Groups[3]});"));
        string[] flags = ["-DDRIVER", $"-DMM_DECLARATIONS={declarations}"];
        return declarations.Contains("bool") ? [.. flags, "-DMM_USES_BOOL"] : flags;
    }

    [GeneratedRegex(
        @"^\s*(bool|int|void)\s+(mm_init|mm_checkheap)\s*\( *(void|int|)[\w ]*\)\s*\{", RegexOptions.Multiline)]
    private static partial Regex LabDefinition();

    /// <summary>A source, and the object file that was made of it.</summary>
    private sealed record Part(string Source, string Path, ObjectFile Symbols)
    {
        public bool HasAllocator => Family.Known.Any(family => Symbols.Exports.Contains(family.Malloc));

        public bool IsProgram => Symbols.Exports.Contains("main");

        public bool IsKit => Symbols.Exports.Overlaps(s_kitFunctions);
    }
}
