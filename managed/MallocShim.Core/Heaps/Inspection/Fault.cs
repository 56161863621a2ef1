using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Heaps.Inspection;

/// <summary>What a check found wrong, and where. The default is no fault.</summary>
internal readonly unsafe struct Fault(Text description, void* address)
{
    public Text Description { get; } = description;

    /// <summary>The payload of the block at fault; null if no one block is.</summary>
    public void* Address { get; } = address;

    public bool Exists => !Description.IsEmpty;
}
