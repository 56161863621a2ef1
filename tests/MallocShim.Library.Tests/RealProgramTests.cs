using System.Collections.Concurrent;

namespace MallocShim.Library.Tests;

/// <summary>Real programs give the same output preloaded as not.</summary>
[TestFixtureSource(typeof(Preload), nameof(Preload.Policies))]
[Slow]
internal sealed class RealProgramTests(string policy)
{
    private static readonly ConcurrentDictionary<string, Lazy<Outcome>> s_plainOutcomes = new();

    /// <summary>Each has a case in <c>tests/jobs/run.sh</c>.</summary>
    [Test]
    public void TheOutputIsUnchanged(
        [
            Values("python3", "perl", "sqlite3", "git", "gcc", "g++", "sort", "xz", "node", "java", "dotnet"),
        ] string program)
    {
        Prerequisite.Require(program);
        Outcome plain = s_plainOutcomes.GetOrAdd(program, _ => new(() => Job(program).Succeed())).Value;
        Assert.That(plain.Output, Is.Not.Empty);
        Assert.That(Job(program).Under(policy).Run(), Is.EqualTo(plain));
    }

    [Test]
    public void StressNgVerifiesItsBlocks()
    {
        Prerequisite.Require("stress-ng");
        var stress = new Command("stress-ng", "--malloc", "2", "--malloc-pthreads", "4", "--verify", "-t", "4");
        Outcome outcome = (stress with { Folder = Scratch.NewFolder() }).Under(policy).Succeed();
        Assert.That(
            outcome.Output + outcome.Errors,
            Does.Contain(" successful run").And.Not.Contain("mallocshim").And.Not.Contain("fail:"));
    }

    private static Command Job(string program) =>
        new(Repository.PathTo("tests", "jobs", "run.sh"), program) { Folder = Scratch.NewFolder() };
}
