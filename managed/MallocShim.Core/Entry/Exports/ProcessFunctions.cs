using System.Runtime;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Entry.Process;
using MallocShim.Core.Tools.Guarding;

namespace MallocShim.Core.Entry.Exports;

/// <summary>What the glue calls as the process starts, forks, sets signal actions and exits.</summary>
internal static unsafe class ProcessFunctions
{
    [RuntimeExport("core_start")]
    public static void Start()
    {
        ProcessHeap.Start();
        WatchLife.AfterLoad();
        BackgroundThread.StartIfWanted();
    }

    [RuntimeExport("core_before_fork")]
    public static void BeforeFork() => Fork.Before();

    [RuntimeExport("core_after_fork")]
    public static void AfterFork() => Fork.AfterInParent();

    [RuntimeExport("core_after_fork_in_child")]
    public static void AfterForkInChild() => Fork.AfterInChild();

    [RuntimeExport("core_finish")]
    public static void Finish() => WatchLife.Finish();

    [RuntimeExport("core_wants_leaks")]
    public static int WantsLeaks() => WatchLife.WantsLeaks ? 1 : 0;

    [RuntimeExport("core_list_heap")]
    public static void ListHeap(byte* frameStart, byte* frameEnd) => WatchLife.ListHeap(frameStart, frameEnd);

    [RuntimeExport("core_step_aside")]
    public static int StepAside(int signal) => FaultHandler.TryStepAside(signal) ? 1 : 0;

    [RuntimeExport("core_step_in_front")]
    public static void StepInFront(int signal) => FaultHandler.StepInFront(signal);

    [RuntimeExport("core_find_standard")]
    public static void* FindStandard(byte* name) => Definitions.Standard(name);

    [RuntimeExport("core_find_hidden")]
    public static void* FindHidden(byte* name) => Definitions.Hidden(name);

    [RuntimeExport("core_hides_replacement")]
    public static int HidesReplacement(byte* name) => Definitions.HidesReplacement(name) ? 1 : 0;
}
