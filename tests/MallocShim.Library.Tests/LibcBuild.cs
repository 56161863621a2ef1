namespace MallocShim.Library.Tests;

/// <summary>A build of glibc that programs can be started on.</summary>
internal enum LibcBuild
{
    Installed,

    /// <summary>Unpacked by <c>.ci/unpack-glibc.sh</c>.</summary>
    Debian13,
}

internal static class LibcBuilds
{
    private static readonly string s_unpacked = Repository.PathTo("build", "glibc");

    private static string Loader => Directory.GetFiles(s_unpacked, "ld-linux-*").Single();

    public static void Require(this LibcBuild libc)
    {
        if (libc == LibcBuild.Debian13 && !Directory.Exists(s_unpacked))
            Prerequisite.ReportMissing("Debian 13's glibc is not in build/glibc: run .ci/unpack-glibc.sh");
    }

    /// <summary>
    /// The choice is linked into the program, so it holds when the program executes itself, and does not reach the
    /// shell or other children. An old-style rpath also serves the libraries that the program loads.
    /// </summary>
    public static string[] LinkFlags(this LibcBuild libc) =>
        libc == LibcBuild.Installed ? [] : [$"-Wl,--dynamic-linker={Loader},--disable-new-dtags,-rpath={s_unpacked}"];

    /// <summary>The command for an installed program, which cannot be linked again.</summary>
    public static Command Start(this LibcBuild libc, string path, params string[] arguments) =>
        libc == LibcBuild.Installed
            ? new Command(path, arguments)
            : new Command(Loader, ["--library-path", s_unpacked, path, .. arguments]);
}
