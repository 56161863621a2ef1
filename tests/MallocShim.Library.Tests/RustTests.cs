namespace MallocShim.Library.Tests;

/// <summary>The manual's recipe for a Cargo project.</summary>
[Slow]
internal sealed class RustTests
{
    private const string Page = "docs/install.md";

    private const string Program = """
        fn make_list() -> Vec<u64> {
            (0..4).collect()
        }

        fn main() {
            let first = make_list().as_ptr();
            if std::env::args().count() > 1 {
                println!("{}", unsafe { first.read_volatile() });
            }
        }
        """;

    private static readonly Lazy<Readme> s_project = new(() =>
    {
        var readme = new Readme();
        readme.Shell("cargo new --vcs none app").Succeed();
        readme.Save("app/build.rs", Readme.Snippet("rustc-link-lib", Page));
        readme.Save("app/src/main.rs", Program);
        return readme;
    });

    [SetUp]
    public void RequireCargo() => Prerequisite.Require("cargo");

    [Test]
    public void TheRecipeReplacesMallocAndDebugStartsAtTheProgramsOwnFrames()
    {
        string run = Readme.Snippet("cargo run", Page).Replace("/path/to/dist", "\"$DIST\"");
        Assert.That(
            s_project.Value.Shell($"cd app\n{run}").With("DIST", Repository.Dist()).Succeed().Errors,
            Does.Contain("peak heap"));

        string report = s_project.Value.Shell("mallocshim debug -- app/target/debug/app read").Run().Errors;
        Assert.That(
            report.Split('\n').Where(line => line.Contains(" #", StringComparison.Ordinal))
                .Select(line => line.Trim().Split(" at ")[0]),
            Is.EqualTo(["#0 app::main", "#0 app::make_list", "#1 app::main", "#0 app::main"]),
            report);
    }
}
