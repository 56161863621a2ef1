namespace MallocShim.Cli.Launching;

/// <summary>Why a preloaded library cannot take effect in a program. As text, it is a sentence.</summary>
/// <param name="Program">The file that has the obstacle, which may be a script's interpreter.</param>
/// <param name="Reason">The words that follow its name.</param>
/// <param name="UpsetsLoader">Whether its loader would try the library and print errors, and not just skip it.</param>
internal sealed record Obstacle(string Program, string Reason, bool UpsetsLoader = false)
{
    public override string ToString() => $"{Program} {Reason}, so a preload cannot take effect.";
}
