using System.Diagnostics;
using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Support;

/// <summary>Assertions. Only the checked library and the tests under the JIT compile them in.</summary>
internal static class Invariant
{
    /// <summary>The symbol that a checked build defines.</summary>
    public const string Checked = "CHECKED";

    /// <summary>Stops the process, with the claim on standard error, unless the condition is true.</summary>
    [Conditional(Checked), MethodImpl(AggressiveInlining)]
    public static void Holds(bool condition, Text claim)
    {
        if (!condition)
            Fail(claim);
    }

    [MethodImpl(NoInlining)]
    private static void Fail(Text claim)
    {
        Writer.OpenMessage(out Writer line);
        line.Put("broken invariant: "u8).Put(claim).EndLine();
        Libc.Abort();
    }
}
