using System.Text.Json.Nodes;

namespace MallocShim.Cli.Tests;

/// <summary><c>debug</c> reports a block that goes back to the wrong function, or with the wrong figures.</summary>
internal sealed class MismatchTests
{
    private static readonly string[][] s_mismatches =
    [
        ["array_by_delete", "40 bytes came from new[], and was released by delete"],
        ["object_by_array_delete", "4 bytes came from new, and was released by delete[]"],
        ["object_by_free", "4 bytes came from new, and was released by free or realloc"],
        ["array_by_realloc", "5000 bytes came from new[], and was released by free or realloc"],
        ["malloc_by_delete", "4 bytes came from malloc, and was released by delete"],
        ["derived_as_base", "88 bytes came from new, and was released by delete with a size of 8"],
        ["aligned_as_plain", "new with an alignment of 64, and was released by delete with an alignment of 16"],
        ["aligned_as_wider", "new[] with an alignment of 64, and was released by delete[] with an alignment of 128"],
        ["wrong_size_in_free", "10 bytes came from malloc, and was released by a sized free with a size of 11"],
        ["wrong_alignment_in_free", "alignment of 32, and was released by a sized free with an alignment of 16"],
    ];

    public static string Program => Build();

    [Test]
    public void AMismatchIsReportedWithBothCalls(
        [ValueSource(nameof(s_mismatches))] string[] mismatch, [Values] bool isFilled)
    {
        (Outcome outcome, JsonNode result) = Debugged.Run(Crowded(isFilled), "--", Program, mismatch[0]);
        JsonNode report = result.Reports().Single();
        Assert.That(Corruptions.Plain($"{report["message"]}"), Does.StartWith("mismatch: ").And.EndWith(mismatch[1]));
        Assert.That(
            outcome.Errors,
            Does.Match($@"released at:\n(.*#.*\n)*?.*{mismatch[0]}.*\n(.*\n)*  allocated at:\n.*mismatches.cpp:\d+"));
        Assert.That((outcome.Status, (int)result["program_status"]!), Is.EqualTo((1, 0)));
    }

    [Test]
    public void RightReleasesAreNot([Values] bool isFilled) =>
        Assert.That(Debugged.Run(Crowded(isFilled), "--", Program, "all_is_right").Outcome.Status, Is.Zero);

    [Test]
    public void ARepeatedMismatchIsPrintedOnceAndCounted()
    {
        (Outcome outcome, JsonNode result) = Debugged.Run("--", Program, "many_times");
        Assert.That((outcome.Output, (int)result.Reports().Single()["count"]!), Is.EqualTo(("done\n", 100_000)));
        Assert.That(outcome.ErrorLines, Has.One.StartsWith("mallocshim: mismatch: "));
        Assert.That(outcome.ErrorLines, Has.One.StartsWith("mallocshim: 100000 times in all: the mismatch in object_"));
    }

    [Test]
    public void AProgramWithItsOwnOperatorsIsNotBlamed(
        [Values("-DOWN_OPERATORS", "-static-libstdc++", "-DOWN_OPERATORS -O2 -Wl,--exclude-libs=ALL")] string flags)
    {
        Command command = Corruptions.Debug(Build(flags.Split(' ')), "objects_cross_to_a_library");
        Assert.That(
            command.With("LIBRARY", Build("-DLIBRARY", "-shared", "-fPIC")).Run(), Is.EqualTo(new Outcome(0, "", "")));
    }

    [Test]
    public void NorIsALibraryWithItsOwn() =>
        Assert.That(
            Corruptions.Debug(Program, "objects_cross_to_a_library")
                .With("LIBRARY", Build("-DLIBRARY", "-shared", "-fPIC", "-static-libstdc++", "-Wl,--exclude-libs=ALL"))
                .Run(),
            Is.EqualTo(new Outcome(0, "", "")));

    private static Func<Command, Command> Crowded(bool isCrowded) =>
        command => isCrowded ? command.With("CROWDED", "1") : command;

    private static string Build(params string[] flags) =>
        CCompiler.BuildWith("g++", "programs/mismatches.cpp", ["-g", .. flags]);
}
