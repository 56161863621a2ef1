namespace MallocShim;

/// <summary>One block of a heap.</summary>
/// <param name="Address">Its payload: what an allocation returned, or would.</param>
/// <param name="Size">The bytes of the payload, which may be more than were asked for.</param>
/// <param name="IsFree">False if the program holds it.</param>
public readonly record struct HeapBlock(nuint Address, long Size, bool IsFree);
