namespace MallocShim.Library.Tests;

internal static class Preload
{
    /// <summary>Stands for a policy where a test also runs on glibc, to show that it expects the right thing.</summary>
    public const string Glibc = "glibc";

    public static string[] Policies { get; } = ["fast", "best-fit", "first-fit"];

    public static string[] PoliciesAndGlibc { get; } = [.. Policies, Glibc];

    /// <summary>Flags for a program that calls libc's <c>malloc</c>, and every call of which must stay.</summary>
    public static string[] Flags => ["-O2", "-fno-builtin", "-pthread", $"-I{Repository.Dist()}"];

    public static Command Preloaded(this Command command) =>
        command.With("LD_PRELOAD", Repository.Dist("libmallocshim.so"));

    public static Command Under(this Command command, string policy) =>
        policy == Glibc ? command : command.Preloaded().With("MALLOCSHIM_POLICY", policy);
}
