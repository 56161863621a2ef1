using ClangSharp;
using ClangSharp.Interop;

namespace MallocShim.Library.Tests;

/// <summary>A public header, as Clang reads it.</summary>
internal static class CHeader
{
    public static IEnumerable<string> Names =>
        Directory.GetFiles(Repository.PathTo("native", "include")).Select(path => Path.GetFileName(path)).Order();

    /// <summary>The functions that the header itself declares, and leaves to the library.</summary>
    public static List<string> FunctionsOf(string header)
    {
        // The Clang library comes without the compiler's own headers, such as stddef.h: borrow gcc's.
        string builtIns = new Command("gcc", "-print-file-name=include").Succeed().Output.Trim();
        using var index = CXIndex.Create();
        using var unit = TranslationUnit.GetOrCreate(
            CXTranslationUnit.Parse(index, Repository.Dist(header), ["-xc", "-isystem", builtIns], [], default));
        Assert.That(unit.Handle.DiagnosticSet.Select(diagnostic => diagnostic.ToString()), Is.Empty);

        return [.. unit.TranslationUnitDecl.Decls.OfType<FunctionDecl>()
            .Where(function => function.Location.IsFromMainFile && !function.HasBody)
            .Select(function => function.Name)];
    }
}
