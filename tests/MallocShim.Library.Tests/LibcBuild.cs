namespace MallocShim.Library.Tests;

/// <summary>A C library that test programs can be built for, with the way in which ours gets into them.</summary>
internal enum LibcBuild
{
    Installed,

    /// <summary>glibc 2.41, which <c>.ci/unpack-glibc.sh</c> unpacks.</summary>
    Debian13,

    /// <summary>glibc 2.28, which the same script unpacks with its headers.</summary>
    Rhel8,

    /// <summary>musl, under the same library as glibc's programs get.</summary>
    Musl,

    /// <summary>musl, under the shared library in <c>dist/musl</c>.</summary>
    MuslPreloaded,

    /// <summary>musl, with the static library in <c>dist/musl</c> linked in.</summary>
    MuslStatic,
}

internal static class LibcBuilds
{
    private static readonly string s_debian13 = Repository.PathTo("build", "glibc");
    private static readonly string s_rhel8 = Repository.PathTo("build", "glibc-2.28");

    public static bool IsMusl(this LibcBuild libc) => libc >= LibcBuild.Musl;

    public static void Require(this LibcBuild libc)
    {
        if (libc.IsMusl())
            Prerequisite.Require("musl-gcc");
        else if (libc != LibcBuild.Installed && !Directory.Exists(libc.Folder()))
            Prerequisite.ReportMissing($"the glibc of {libc} is not in {libc.Folder()}: run .ci/unpack-glibc.sh");
    }

    /// <summary>The folder of our libraries for programs that link against them.</summary>
    public static string Dist(this LibcBuild libc) => Repository.Dist(libc.IsMusl() ? "musl" : "");

    /// <summary>Builds a program of <c>tests/programs</c>, without our library.</summary>
    public static string Compile(this LibcBuild libc, string program, params string[] flags)
    {
        libc.Require();
        string compiler = libc.IsMusl() ? "musl-gcc" : "gcc";
        return CCompiler.BuildWith(compiler, $"programs/{program}", [.. flags, .. libc.Flags()]);
    }

    /// <summary>A scenario that calls <c>malloc</c>, and gets ours under a policy.</summary>
    public static Command Scenario(
        this LibcBuild libc, string program, string scenario, string policy, params string[] flags)
    {
        libc.Require();
        string[] linked =
            libc == LibcBuild.MuslStatic ? ["-Wl,--undefined=malloc", Repository.Dist("musl/libmallocshim.a")] : [];
        return libc.Put(new Command(libc.Compile(program, [.. Preload.Flags, .. flags, .. linked]), scenario), policy);
    }

    /// <summary>The command for an installed program, which cannot be linked again.</summary>
    public static Command Start(this LibcBuild libc, string path, params string[] arguments) =>
        libc == LibcBuild.Installed
            ? new Command(path, arguments)
            : new Command(libc.Loader(), ["--library-path", libc.Folder(), path, .. arguments]);

    /// <summary>
    /// The choice of glibc is linked into the program, so it holds when the program executes itself, and does not reach
    /// the shell or other children. An old-style rpath also serves the libraries that the program loads.
    /// </summary>
    public static string[] Flags(this LibcBuild libc)
    {
        if (libc == LibcBuild.Installed)
            return [];

        // musl-gcc hides the kernel's headers, which are among glibc's.
        if (libc.IsMusl())
        {
            string multiarch = new Command("gcc", "-print-multiarch").Succeed().Output.Trim();
            return
            [
                "-idirafter", "/usr/include", "-idirafter", $"/usr/include/{multiarch}", "-Wl,--eh-frame-hdr",
                .. libc == LibcBuild.MuslStatic ? ["-static"] : (string[])[],
            ];
        }

        string loader = $"-Wl,--dynamic-linker={libc.Loader()},--disable-new-dtags,-rpath={libc.Folder()}";
        return libc == LibcBuild.Debian13
            ? [loader]
            : [loader, $"--sysroot={s_rhel8}", $"-B{s_rhel8}/usr/lib64", $"-L{s_rhel8}/usr/lib64", "-ldl", "-lrt"];
    }

    private static Command Put(this LibcBuild libc, Command command, string policy) => libc switch
    {
        LibcBuild.MuslStatic => command.WithPolicy(policy),
        LibcBuild.MuslPreloaded =>
            command.WithPolicy(policy).With("LD_PRELOAD", Repository.Dist("musl/libmallocshim.so")),
        _ => command.Under(policy),
    };

    private static string Folder(this LibcBuild libc) =>
        libc == LibcBuild.Debian13 ? s_debian13 : Path.Combine(s_rhel8, "lib64");

    private static string Loader(this LibcBuild libc) => Directory.GetFiles(libc.Folder(), "ld-linux-*").Single();
}
