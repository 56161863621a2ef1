namespace MallocShim.Benchmarks;

/// <summary>What <c>--against</c> names: a library, or a commit of this project.</summary>
internal static class Guest
{
    /// <summary>Stands for the last commit in <c>tests/released/commits.txt</c>.</summary>
    public const string LastRelease = "release";

    public static Contender Named(string name)
    {
        if (File.Exists(name))
            return Contender.Preloading(Path.GetFullPath(name));

        string revision = name != LastRelease ? name
            : File.ReadLines(Repository.PathTo("tests", "released", "commits.txt")).Last();
        Outcome commit = Git("rev-parse", "--verify", "--short", "--end-of-options", revision + "^{commit}").Run();
        return commit.Status == 0
            ? Contender.Preloading(Build(commit.Output.Trim())) with { Name = commit.Output.Trim() }
            : throw new FileNotFoundException($"--against: {name} is neither a file nor a commit of this project.");
    }

    /// <summary>Builds a commit's library under <c>build</c>, unless it is there.</summary>
    private static string Build(string commit)
    {
        string library = Repository.PathTo("build", "releases", commit, "libmallocshim.so");
        if (File.Exists(library))
            return library;

        // Outside the checkout, so that none of today's settings reach that build.
        string source = Scratch.NewFolder();
        string archive = Scratch.NewPath("source.tar");
        string output = Path.Combine(source, "build");
        Git("archive", $"--output={archive}", commit).Succeed();
        new Command("tar", "--extract", $"--file={archive}", $"--directory={source}").Succeed();
        new Command("cmake", "-S", source, "-B", output, "-DMALLOCSHIM_COMMAND=OFF").Succeed();
        new Command("cmake", "--build", output).WithoutBuildServers().Succeed();
        Directory.CreateDirectory(Path.GetDirectoryName(library)!);
        File.Copy(Path.Combine(output, "dist", "libmallocshim.so"), library);
        return library;
    }

    private static Command Git(params string[] arguments) => new("git", ["-C", Repository.Root, .. arguments]);
}
