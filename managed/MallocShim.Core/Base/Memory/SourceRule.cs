namespace MallocShim.Core.Base.Memory;

/// <summary>Where a heap may get its memory.</summary>
internal enum SourceRule
{
    /// <summary>
    /// The break while the process has one thread, else mappings. <c>sbrk</c> is not thread-safe, and libc's
    /// <c>malloc</c> calls it under a lock that we cannot take.
    /// </summary>
    BreakWhileAlone,

    BreakOnly,

    MappingsOnly,

    /// <summary>
    /// The break until it can grow no further. For the process's <c>malloc</c>, and for a program that asks.
    /// </summary>
    BreakThenMappings,

    BufferOnly,
}
