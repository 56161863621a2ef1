using System.Text.RegularExpressions;

namespace MallocShim.Cli.Checking.Building;

/// <summary>Compiles the user's sources, and the driver that calls them.</summary>
internal sealed partial class Builder(Inputs inputs, Workspace workspace)
{
    // As lenient as the compilers that the courses were written for, and nothing that makes a stack hard to read.
    // Other builtins stay: they give pow its prototype in a solution that forgets math.h.
    // With DWARF 5, some versions of addr2line name the wrong file for a function in a header.
    private static readonly string[] s_flags =
    [
        "-w", "-std=gnu11", "-fgnu89-inline", "-fcommon", "-fno-strict-aliasing",
        "-fno-builtin-malloc", "-fno-builtin-calloc", "-fno-builtin-realloc", "-fno-builtin-free",
        "-Wno-error=implicit-function-declaration", "-Wno-error=implicit-int", "-Wno-error=int-conversion",
        "-Wno-error=incompatible-pointer-types", "-gdwarf-4", "-fno-omit-frame-pointer", "-fno-optimize-sibling-calls",
        "-fno-delete-null-pointer-checks",
    ];

    // A function that nothing calls, such as a heap's dump, is dropped, and so needs no libc.
    private static readonly string[] s_bareFlags =
        ["-m32", "-fno-pie", "-fno-stack-protector", "-U_FORTIFY_SOURCE", "-ffunction-sections"];

    private static readonly string[] s_driverSources =
        ["harness/driver.c", "harness/payload.c", "harness/watchdog.c", "kit/memlib.c"];

    private string[] KitFlags => ["-idirafter", workspace.PathTo("kit")];

    /// <summary>gcc would join the like endings of two branches, and a stack would then name the wrong line.</summary>
    private string[] LineFlags => field ??=
        Compiler.Run("the compiler does not run.", "--version").Contains("Free Software Foundation")
            ? ["-fno-crossjumping", "-fno-tree-tail-merge", "-fno-partial-inlining"]
            : [];

    private string Driver64 => field ??= BuildDriver64();

    public Subject Load(string library) => new(Path.GetFullPath(library), Driver64, workspace);

    public Subject Build(int bits) => bits == 32 ? Build32() : Build64();

    private Subject Build64()
    {
        // Each course's own optimisation: the array's has none.
        string[] objects = Compile(["-O2", "-fPIC"]);
        if (Family.In(ExportsOf(objects)) is [{ Course: Course.Array }])
            objects = Compile(["-O0", "-fPIC"]);

        string library = workspace.PathTo("allocator.so");
        Compiler.Run(
            "the sources do not link.",
            ["-shared", "-Wl,-Bsymbolic", .. objects, .. Compiler.UserFlags, "-pthread", "-lm", "-o", library]);
        return Load(library);
    }

    private Subject Build32()
    {
        string headers = "/usr/include/" + Compiler.Run("the compiler does not run.", "-dumpmachine").Trim()
            .Replace("-pc-", "-");
        string[] flags = ["-O2", .. s_bareFlags, "-idirafter", headers];
        string[] objects = Compile(flags);
        if (Family.In(ExportsOf(objects)) is not [{ Course: Course.MallocLab }])
            throw new UserError("only a malloc lab solution, with mm_malloc, can be built with 32 bits.");

        string[] ours = [.. s_driverSources, "harness/host32.c", "harness/libc32.c", "harness/math32.c"];
        string program = workspace.PathTo("driver32");
        Compiler.Run(
            "the sources do not link with 32 bits, where only a few of libc's functions are at hand.",
            [
                .. s_flags, .. flags, .. KitFlags, "-ffreestanding", "-nostdlib", "-static", "-Wl,--gc-sections",
                .. ours.Select(workspace.PathTo), .. objects, "-o", program,
            ]);
        return new Subject(program, program, workspace);
    }

    /// <summary>Not position-independent, so the break is low, as where an undeclared <c>sbrk</c> worked.</summary>
    private string BuildDriver64()
    {
        string program = workspace.PathTo("driver64");
        Compiler.Run(
            "the checker's own driver does not build here.",
            [
                "-O2", "-no-pie", "-rdynamic", .. KitFlags, .. s_driverSources.Select(workspace.PathTo),
                workspace.PathTo("harness/host64.c"), "-pthread", "-ldl", "-o", program,
            ]);
        return program;
    }

    private string[] Compile(string[] flags)
    {
        List<string> objects = [];
        foreach ((int index, string source) in inputs.Sources.Index())
        {
            string output = workspace.PathTo($"{index}.o");
            Compiler.Run(
                $"{source} does not compile.",
                [
                    .. s_flags, .. LineFlags, .. flags, .. LabFlags(File.ReadAllText(source)), .. KitFlags,
                    .. inputs.HeaderFolders.Select(folder => $"-I{folder}"), .. Compiler.UserFlags,
                    "-c", source.StartsWith('/') ? source : $"./{source}", "-o", output,
                ]);

            // `check *.c` also names the tests, and the kit's memlib, for which the driver stands in.
            HashSet<string> exports = ExportsOf([output]);
            if (Family.In(exports).Length > 0 || !(exports.Contains("main") || exports.Contains("mem_sbrk")))
                objects.Add(output);
        }

        if (Family.In(ExportsOf([.. objects])).Length == 0)
            throw Inputs.NoAllocatorIn(inputs.Sources);
        if (objects.Any(path => ObjectFile.Open(path).Imports.Contains("mem_map")))
            throw new UserError("it takes pages from mem_map, and check knows only the malloc lab that has mem_sbrk.");
        return [.. objects];
    }

    private static HashSet<string> ExportsOf(string[] objects) =>
        [.. objects.SelectMany(path => ObjectFile.Open(path).Exports)];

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
}
