namespace MallocShim.Core.Courses.Heap;

/// <summary>How much a heap takes when nothing fits.</summary>
internal enum Growth
{
    /// <summary>Nothing: the request fails.</summary>
    None,

    /// <summary>Exactly what is missing, so that the figures show the policy alone.</summary>
    Exact,

    /// <summary>Whole steps, to save system calls.</summary>
    InSteps,
}
