namespace MallocShim.Cli.Checking.Building;

/// <summary>The flags and the drivers, which are the same for every student. Any thread may use it.</summary>
internal sealed class Toolchain
{
    // As lenient as the compilers that the courses were written for, and nothing that makes a stack hard to read.
    // Other builtins stay: they give pow its prototype in a solution that forgets math.h.
    // With DWARF 5, some versions of addr2line name the wrong file for a function in a header.
    // Sections let the linker drop what the allocator never calls, such as a test, with all that only that needs.
    private static readonly string[] s_flags =
    [
        "-w", "-std=gnu11", "-fgnu89-inline", "-fcommon", "-fno-strict-aliasing",
        "-fno-builtin-malloc", "-fno-builtin-calloc", "-fno-builtin-realloc", "-fno-builtin-free",
        "-Wno-error=implicit-function-declaration", "-Wno-error=implicit-int", "-Wno-error=int-conversion",
        "-Wno-error=incompatible-pointer-types", "-gdwarf-4", "-fno-omit-frame-pointer", "-fno-optimize-sibling-calls",
        "-fno-delete-null-pointer-checks", "-ffunction-sections", "-fdata-sections",
    ];

    private static readonly string[] s_driverSources =
        ["harness/driver.c", "harness/payload.c", "harness/watchdog.c", "kit/memlib.c"];

    private readonly Lazy<string> _driver64, _driver32, _machineHeaders;

    public Toolchain(Workspace workspace)
    {
        Workspace = workspace;
        _driver64 = new(BuildDriver64);
        _driver32 = new(CompileDriver32);
        _machineHeaders = new(() =>
            "/usr/include/" + Compiler.Run("the compiler does not run.", "-dumpmachine").Trim().Replace("-pc-", "-"));
    }

    public Workspace Workspace { get; }

    /// <summary>A program that loads an allocator's shared library.</summary>
    public string Driver64 => _driver64.Value;

    /// <summary>An object to link a 32-bit allocator with.</summary>
    public string Driver32 => _driver32.Value;

    /// <summary>These go last, so that a student's own headers win.</summary>
    public string[] KitFlags => ["-idirafter", Workspace.PathTo("kit")];

    public string[] FlagsFor(int bits) => bits == 64
        ? [.. s_flags, "-fPIC"]
        :
        [
            .. s_flags, "-m32", "-fno-pie", "-fno-stack-protector", "-U_FORTIFY_SOURCE", "-idirafter",
            _machineHeaders.Value,
        ];

    /// <summary>Not position-independent, so the break is low, as where an undeclared <c>sbrk</c> worked.</summary>
    private string BuildDriver64()
    {
        string program = Workspace.PathTo("driver64");
        Compiler.Run(
            "the checker's own driver does not build here.",
            [
                "-O2", "-no-pie", "-rdynamic", .. KitFlags, .. s_driverSources.Select(Workspace.PathTo),
                Workspace.PathTo("harness/host64.c"), "-pthread", "-ldl", "-o", program,
            ]);
        return program;
    }

    private string CompileDriver32()
    {
        string[] sources = [.. s_driverSources, "harness/host32.c", "harness/libc32.c", "harness/math32.c"];
        string output = Workspace.PathTo("driver32.o");
        Compiler.Run(
            "the checker's own driver does not build here with 32 bits.",
            [
                "-O2", .. FlagsFor(32), .. KitFlags, "-ffreestanding", "-nostdlib", "-no-pie", "-r",
                .. sources.Select(Workspace.PathTo), "-o", output,
            ]);
        return output;
    }
}
