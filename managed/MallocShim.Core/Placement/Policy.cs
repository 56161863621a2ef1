namespace MallocShim.Core.Placement;

internal enum Policy
{
    FirstFit,
    BestFit,
}
