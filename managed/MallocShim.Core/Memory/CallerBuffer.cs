namespace MallocShim.Core.Memory;

/// <summary>Memory that the heap's owner supplies. It makes no system call.</summary>
internal unsafe struct CallerBuffer(byte* start, byte* limit) : IMemorySource
{
    public byte* Frontier { get; private set; } = start;

    public bool AdvanceTo(byte* end) => end <= limit && RetreatTo(end);

    public bool RetreatTo(byte* end)
    {
        Frontier = end;
        return true;
    }
}
