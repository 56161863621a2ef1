using System.Reflection;
using System.Runtime.InteropServices;
using ClangSharp;
using MallocShim.Core.Heaps.Allocation;
using MallocShim.Core.Heaps.Inspection;
using MallocShim.Native;
using Type = System.Type;

namespace MallocShim.Library.Tests;

/// <summary>
/// The headers, the package's raw layer, the core's structs and the libraries' exports must all agree.
/// </summary>
internal sealed class BindingTests
{
    [Test]
    public void TheBindingsAreWhatTheHeadersGive()
    {
        using CHeader course = new("my_malloc.h"), heaps = new("mallocshim.h");
        string path = Repository.PathTo("managed", "MallocShim", "Native", "NativeMethods.g.cs");
        string expected = BindingWriter.Write(course, heaps);
        if (Environment.GetEnvironmentVariable("UPDATE_BINDINGS") == "1")
            File.WriteAllText(path, expected);
        Assert.That(File.ReadAllText(path), Is.EqualTo(expected), "The first lines of the file say how to renew it.");
    }

    [Test]
    public void EveryBindingFindsItsExport()
    {
        IEnumerable<string> bound =
            typeof(NativeMethods).GetMethods(BindingFlags.Public | BindingFlags.Static).Select(method => method.Name);
        Assert.That(
            bound, Is.EquivalentTo([.. CHeader.FunctionsOf("my_malloc.h"), .. CHeader.FunctionsOf("mallocshim.h")]));
        Assert.That(() => Marshal.PrelinkAll(typeof(NativeMethods)), Throws.Nothing);
    }

    [TestCase(typeof(mallocshim_stats), typeof(Statistics))]
    [TestCase(typeof(mallocshim_block), typeof(BlockInfo))]
    [TestCase(typeof(mallocshim_heap_options), typeof(HeapOptions))]
    public void AStructHasOneLayoutEverywhere(Type binding, Type core)
    {
        using var header = new CHeader("mallocshim.h");
        RecordDecl record = header.Declared<RecordDecl>().Single(record => record.Name == binding.Name);
        (string, long)[] layout =
        [
            .. record.Fields.Select(field => (Plain(field.Name), field.Handle.OffsetOfField / 8)),
            ("", record.TypeForDecl.Handle.SizeOf),
        ];
        Assert.That((LayoutOf(binding), LayoutOf(core)), Is.EqualTo((layout, layout)));
    }

    private static (string, long)[] LayoutOf(Type type) =>
    [
        .. type.GetFields(BindingFlags.Public | BindingFlags.Instance)
            .Select(field => (Plain(field.Name), (long)Marshal.OffsetOf(type, field.Name))),
        ("", Marshal.SizeOf(type)),
    ];

    private static string Plain(string field) => field.Replace("_", "").Replace("Number", "").ToLowerInvariant();
}
