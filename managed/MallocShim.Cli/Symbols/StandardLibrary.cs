using System.Text;
using System.Text.RegularExpressions;

namespace MallocShim.Cli.Symbols;

/// <summary>Tells the functions of C++'s and Rust's own libraries from a program's.</summary>
internal static partial class StandardLibrary
{
    private static readonly string[] s_rustCrates = ["alloc", "core", "std", "hashbrown", "__rustc"];

    /// <summary>The symbol says which language it is: a C++ program may have its own <c>core::</c>.</summary>
    public static bool HasFunction(string symbol, string demangled) =>
        RustSymbol().IsMatch(symbol) ? IsOfRust(demangled) : CppSymbolOrRustShim().IsMatch(symbol);

    /// <summary>An inlined function may have no symbol, only a bare name and a file.</summary>
    public static bool HasSource(string? file) =>
        file != null && (file.Contains("/include/c++/") || file.StartsWith("/rustc/", StringComparison.Ordinal));

    /// <summary>
    /// In <c>&lt;Type as Trait&gt;::method</c>, either may be the program's. But the traits of <c>alloc</c> are
    /// implemented there for all types.
    /// </summary>
    private static bool IsOfRust(string name)
    {
        string path = WithoutTypeArguments(name);
        return path.Contains(" as alloc::")
            || (!RustSymbol().IsMatch(name) && Crate().Matches(path).All(crate => s_rustCrates.Contains(crate.Value)));
    }

    private static string WithoutTypeArguments(string name)
    {
        var kept = new StringBuilder();
        (int depth, char previous) = (0, ' ');
        foreach (char next in name)
        {
            if (next == '<' && (depth > 0 || previous == ':' || char.IsLetterOrDigit(previous)))
                depth++;
            else if (depth == 0)
                kept.Append(next);
            else if (next == '>' && previous != '-')
                depth--;
            previous = next;
        }

        return kept.ToString();
    }

    // A mangled name starts with the function's own scope, where a demangled template starts with its return type.
    // Z opens an enclosing function, N a scope with its qualifiers, and St to Sd stand for std and its classes.
    [GeneratedRegex("^(_Z+(N[rVKRO]*)?(S[tabsiod]|9__gnu_cxx|10__cxxabiv1)|_Zn[wa]|__(rust|rdl|rg)_(re)?alloc)")]
    private static partial Regex CppSymbolOrRustShim();

    [GeneratedRegex("^_R[A-Z]|^_ZN.*17h[0-9a-f]{16}E")]
    private static partial Regex RustSymbol();

    [GeneratedRegex(@"(?<![\w:])\w+(?=::)")]
    private static partial Regex Crate();
}
