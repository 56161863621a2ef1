namespace MallocShim.Library.Tests;

/// <summary>The installed bash completion. A line's words are split as bash would, and its last is completed.</summary>
internal sealed class CompletionTests
{
    private const string Library = "/usr/share/bash-completion/bash_completion";

    private const string Script = """
        touch a.trace 'a b.trace' b.c && mkdir archive
        source "$COMPLETION"
        COMP_WORDS=(mallocshim "$@") COMP_CWORD=$# COMP_LINE="mallocshim $*"
        COMP_POINT=${#COMP_LINE}
        read -r _ _ completer _ < <(complete -p mallocshim)
        "$completer"
        printf '%s\n' "${COMPREPLY[@]}"
        """;

    [TestCase("re", "record", "replay", "report")]
    [TestCase("--v", "--version")]
    [TestCase("run --p", "--policy")]
    [TestCase("run --policy f", "fast", "first-fit")]
    [TestCase("profile --policy = b", "best-fit")]
    [TestCase("check --bits =", "32", "64")]
    [TestCase("compare --policies fast,w", "fast,worst-fit")]
    [TestCase("replay --policies a", "all")]
    [TestCase("report --folded p", "peak", "pinned")]
    [TestCase("compare --runs ")]
    [TestCase("replay a", "a.trace", "a b.trace", "archive")]
    [TestCase("replay --json b", "b.c")]
    [TestCase("replay -- b", "b.c")]
    [TestCase("record -o b", "b.c")]
    [TestCase("debug --sysroot a", "archive")]
    [TestCase("run --stats -- sha256s", "sha256sum")]
    [TestCase("run -- cat --policy b", "b.c")]
    [TestCase("$(no)] ")]
    public void ALineIsCompleted(string line, params string[] words)
    {
        Outcome outcome = Complete(line).Succeed();
        Assert.That(outcome.Errors, Is.Empty);
        Assert.That(outcome.OutputLines.Distinct(), Is.EquivalentTo(words));
    }

    [Test]
    public void EveryVerbAndOptionOfTheHelpIsOffered()
    {
        Assert.That(Complete("").Succeed().OutputLines, Is.EqualTo([.. ManPageTests.Verbs, "--help", "--version"]));
        foreach (string verb in ManPageTests.Verbs)
        {
            Assert.That(
                Complete($"{verb} -").Succeed().OutputLines.Except(["--"]),
                Is.EqualTo(ManPageTests.OptionsOf(verb)));
        }
    }

    [Test]
    public void TheCommandAfterTheDashesHasItsOwnCompletion()
    {
        if (!File.Exists(Library))
            Prerequisite.ReportMissing("bash-completion is not installed");
        Assert.That(
            Complete("run -- mallocshim report --fo", before: $"source {Library}\n").Succeed().OutputLines,
            Is.EqualTo(["--folded"]));
    }

    private static Command Complete(string line, string before = "") =>
        (new Command("bash", ["-c", before + Script, "bash", .. line.Split(' ')]) { Folder = Scratch.NewFolder() })
            .With("COMPLETION", $"{InstallTests.Prefix}/share/bash-completion/completions/mallocshim");
}
