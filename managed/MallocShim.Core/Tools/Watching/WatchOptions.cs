using MallocShim.Core.Base.Support;
using MallocShim.Core.Tools.Guarding;

namespace MallocShim.Core.Tools.Watching;

/// <summary>What the user has asked to have watched.</summary>
internal struct WatchOptions
{
    public byte PerturbByte;
    public bool StatsAsText;
    public OutputPath StatsPath;
    public OutputPath TracePath;
    public OutputPath ProfilePath;
    public nuint? ProfileRate;
    public GuardMode GuardMode;
    public nuint GuardOneIn;
    public OutputPath GuardLogPath;
    public OutputPath LeakSocket;

    /// <summary>Whether a report, a trace or a profile is wanted.</summary>
    public readonly bool WantsOutput => StatsAsText || StatsPath.IsSet || TracePath.IsSet || ProfilePath.IsSet;
}
