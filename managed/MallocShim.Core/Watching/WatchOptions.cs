using MallocShim.Core.Support;

namespace MallocShim.Core.Watching;

/// <summary>What the user has asked to have watched.</summary>
internal struct WatchOptions
{
    public byte PerturbByte;
    public bool StatsAsText;
    public OutputPath StatsPath;
    public OutputPath TracePath;
    public OutputPath ProfilePath;
    public nuint? ProfileRate;
}
