namespace MallocShim.Core.Courses.Placement;

/// <summary>
/// The rules for which free block serves a request. The numbers are those of <c>mallocshim_policy</c>.
/// </summary>
internal enum Policy
{
    BestFit,
    FirstFit,
    WorstFit,
    LifoFit,
    GoodFit,
}
