namespace MallocShim.Library.Tests;

internal static class Preload
{
    /// <summary>Stands for a policy where a test also runs on glibc, to show that it expects the right thing.</summary>
    public const string Glibc = "glibc";

    // These stand for a policy too: the default one, with the guard or the profile on.
    public const string GuardEach = "guard-1", GuardFew = "guard-10000", Debug = "guard-debug", Profile = "profile";

    public static string[] Policies { get; } = ["fast", "best-fit", "first-fit"];

    public static string[] PoliciesAndGlibc { get; } = [.. Policies, Glibc];

    public static string[] Watchers { get; } = [GuardEach, GuardFew, Debug, Profile];

    public static string[] PoliciesAndWatchers { get; } = [.. Policies, .. Watchers];

    /// <summary>Flags for a program that calls libc's <c>malloc</c>, and every call of which must stay.</summary>
    public static string[] Flags => ["-O2", "-fno-builtin", "-pthread", $"-I{Repository.Dist()}"];

    public static Command Preloaded(this Command command) =>
        command.With("LD_PRELOAD", Repository.Dist("libmallocshim.so"));

    public static Command Under(this Command command, string policy) =>
        policy == Glibc ? command : command.Preloaded().WithPolicy(policy);

    /// <summary>For a program that has the library linked in.</summary>
    public static Command WithPolicy(this Command command, string policy) => policy switch
    {
        Glibc => command,
        GuardEach or GuardFew or Debug => command.With("MALLOCSHIM_GUARD", policy.Split('-')[1]),
        Profile => command.With("MALLOCSHIM_PROFILE", Path.Combine(Scratch.NewFolder(), "%p.profile")),
        _ => command.With("MALLOCSHIM_POLICY", policy),
    };
}
