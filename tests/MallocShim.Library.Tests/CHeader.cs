using ClangSharp;
using ClangSharp.Interop;

namespace MallocShim.Library.Tests;

/// <summary>A public header, as Clang reads it.</summary>
internal sealed class CHeader : IDisposable
{
    private readonly CXIndex _index = CXIndex.Create();
    private readonly TranslationUnit _unit;

    public CHeader(string name)
    {
        // The Clang library comes without the compiler's own headers, such as stddef.h: borrow gcc's.
        string builtIns = new Command("gcc", "-print-file-name=include").Succeed().Output.Trim();
        _unit = TranslationUnit.GetOrCreate(CXTranslationUnit.Parse(
            _index, Repository.PathTo("native", "include", name), ["-xc", "-fparse-all-comments", "-isystem", builtIns],
            [], default));
        Assert.That(_unit.Handle.DiagnosticSet.Select(diagnostic => diagnostic.ToString()), Is.Empty);
    }

    public static IEnumerable<string> Names =>
        Directory.GetFiles(Repository.PathTo("native", "include"), "*.h").Select(path => Path.GetFileName(path))
            .Order();

    /// <summary>The functions that the header leaves to the library.</summary>
    public IEnumerable<FunctionDecl> Functions => Declared<FunctionDecl>().Where(function => !function.HasBody);

    public static List<string> FunctionsOf(string name)
    {
        using var header = new CHeader(name);
        return [.. header.Functions.Select(function => function.Name)];
    }

    /// <summary>What the header itself declares, of one kind.</summary>
    public IEnumerable<T> Declared<T>()
        where T : Decl =>
            _unit.TranslationUnitDecl.Decls.OfType<T>().Where(declaration => declaration.Location.IsFromMainFile);

    public void Dispose()
    {
        _unit.Dispose();
        _index.Dispose();
    }
}
