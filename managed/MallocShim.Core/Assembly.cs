// Neither marshalling stubs nor the helper that zeroes large locals exist without the runtime.
[assembly: DisableRuntimeMarshalling]
[module: SkipLocalsInit]

namespace System.Runtime;

/// <summary>
/// Gives a method a C name. The compiler knows this attribute by name; unlike <c>UnmanagedCallersOnly</c> it
/// adds no transition into the runtime.
/// </summary>
[AttributeUsage(AttributeTargets.Method)]
internal sealed class RuntimeExportAttribute(string entry) : Attribute
{
    public string Entry { get; } = entry;
}

/// <summary>Its counterpart: makes a method stand for a C function, and a call to it a plain call or jump.</summary>
[AttributeUsage(AttributeTargets.Method)]
internal sealed class RuntimeImportAttribute(string library, string entry) : Attribute
{
    public string Library { get; } = library;

    public string Entry { get; } = entry;
}
