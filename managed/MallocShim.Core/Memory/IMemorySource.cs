namespace MallocShim.Core.Memory;

/// <summary>Supplies a heap with bytes, as the program break does: upward from a frontier.</summary>
internal unsafe interface IMemorySource
{
    /// <summary>Where the next bytes will start; null if the source has none.</summary>
    byte* Frontier { get; }

    /// <summary>Takes the bytes from the frontier up to the end, or changes nothing.</summary>
    bool AdvanceTo(byte* end);

    /// <summary>Gives back the bytes from the end up to the frontier, or changes nothing.</summary>
    bool RetreatTo(byte* end);
}
