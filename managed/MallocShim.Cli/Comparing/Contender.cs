using MallocShim.Cli.Launching;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Comparing;

/// <summary>An allocator, as the variables that put it under a program. Only ours can report on its heap.</summary>
internal sealed record Contender(string Name, Dictionary<string, string> Variables, bool IsOurs = false)
{
    /// <summary>The <c>malloc</c> of a program's own C library.</summary>
    public static Contender LibcOf(string program) => new(Executable.IsForMusl(program) ? "musl" : "glibc", []);

    public static Contender Of(Policy policy) =>
        new Contender(policy.Name(), Installation.Preloading(Installation.Library), IsOurs: true)
            .With("MALLOCSHIM_POLICY", policy.Name());

    /// <summary>The loader only warns of a library that it cannot use, and the figures would then be glibc's.</summary>
    public static Contender Guest(string library)
    {
        if (!File.Exists(library) || !Executable.IsLibraryForThisMachine(library))
        {
            throw new UserError(
                $"--against takes the path of a shared library for this machine, and '{library}' is not one.");
        }

        return ElfFile.TryOpen(library)?.Exports("malloc") == false
            ? throw new UserError($"{library} defines no malloc, so preloading it would measure glibc.")
            : new(Terminal.Printable(Path.GetFileName(library)), Installation.Preloading(Path.GetFullPath(library)));
    }

    public Contender With(string name, string value) => this with { Variables = new(Variables) { [name] = value } };
}
