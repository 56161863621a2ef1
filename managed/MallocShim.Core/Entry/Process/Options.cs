using MallocShim.Core.Base.Memory;
using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Courses.Placement;
using MallocShim.Core.Heaps.Allocation;
using MallocShim.Core.Tools.Guarding;
using MallocShim.Core.Tools.Watching;

namespace MallocShim.Core.Entry.Process;

/// <summary>The <c>MALLOCSHIM_</c> environment variables, and some of glibc's. docs/options.md lists them.</summary>
internal unsafe struct Options
{
    public HeapOptions Heap;
    public Policy? CoursePolicy;
    public nuint ExtraBytes;
    public bool SkipsUnsplittable;
    public SourceRule Source;
    public ErrorAction? OnError;
    public bool HugePagesOff;
    public nuint? MappingThreshold;
    public nuint? MostMappings;
    public nuint? TrimThreshold;
    public bool HasBackgroundThread;
    public WatchOptions Watch;

    private enum Name
    {
        Policy,
        Stats,
        Trace,
        Limit,
        MmapThreshold,
        HugePages,
        Source,
        OnError,
        SplitThreshold,
        HandOut,
        Slack,
        CoursePolicy,
        ExtraBytes,
        Unsplittable,
        Profile,
        ProfileRate,
        Guard,
        GuardLog,
        Background,
        LeakSocket,
    }

    public readonly Text PolicyName => Setting.At(HeapOptions.PolicyNames, (int)Heap.PolicyNumber);

    private static Text Prefix => "MALLOCSHIM_"u8;

    // Each list is in the order of its enum.
    private static Text Names =>
        "POLICY|STATS|TRACE|LIMIT|MMAP_THRESHOLD|HUGE_PAGES|SOURCE|ON_ERROR|"u8
        + "SPLIT_THRESHOLD|HAND_OUT|SLACK|COURSE_POLICY|EXTRA_BYTES|UNSPLITTABLE|PROFILE|PROFILE_RATE|"u8
        + "GUARD|GUARD_LOG|BACKGROUND|LEAK_SOCKET"u8;

    private static Text Sources => "auto|sbrk|mmap"u8;

    private static Text ErrorActions => "abort|report|exit"u8;

    /// <summary>
    /// Reads the options. A bad one gets a warning, and keeps its default; an empty one counts as unset.
    /// </summary>
    public void Read(byte** environment)
    {
        Heap.PolicyNumber = HeapOptions.Fast;
        for (; environment != null && *environment != null; environment++)
        {
            if (**environment is not ((byte)'M' or (byte)'m'))
                continue;

            Text name = Text.FromCString(*environment).Cut('=', out Text value);
            if (value.Trim().IsEmpty)
                continue;
            if (name.StartsWith(Prefix))
                Apply(new Setting(name, value));
            else
                ApplyGlibcs(new Setting(name, value));
        }
    }

    private void ApplyGlibcs(Setting setting)
    {
        if (setting.Name.Matches("MALLOC_PERTURB_"u8))
            Watch.PerturbByte = (byte)(setting.ReadCNumber() ?? 0);
        else if (setting.Name.Matches("MALLOC_TRIM_THRESHOLD_"u8))
            TrimThreshold = setting.ReadCNumber();
        else if (setting.Name.Matches("MALLOC_MMAP_THRESHOLD_"u8))
            MappingThreshold ??= setting.ReadCNumber();
        else if (setting.Name.Matches("MALLOC_MMAP_MAX_"u8))
            MostMappings = setting.ReadCNumber();
    }

    private void ReadGuard(Setting setting)
    {
        int word = Setting.IndexIn("debug|all"u8, setting.Value.Trim());
        if (word >= 0)
            Watch.GuardMode = GuardMode.Debug + word;
        else if (!setting.IsOff
            && setting.ReadSize("a number such as 10000, or debug, all or off"u8) is { } oneIn and > 0)
            (Watch.GuardMode, Watch.GuardOneIn) = (GuardMode.Sampled, Math.Min(oneIn, Bytes.GiB));
    }

    private void Apply(Setting setting)
    {
        switch ((Name)Setting.IndexIn(Names, setting.Name.Skip(Prefix.Length)))
        {
            case Name.Policy:
                Heap.PolicyNumber = (uint)(setting.Choose(HeapOptions.PolicyNames) ?? (int)HeapOptions.Fast);
                break;
            case Name.Stats:
                Watch.StatsAsText = setting.IsOn;
                if (!setting.IsOn)
                    setting.ReadPath(ref Watch.StatsPath);
                break;
            case Name.Trace:
                setting.ReadPath(ref Watch.TracePath);
                break;
            case Name.Profile:
                setting.ReadPath(ref Watch.ProfilePath);
                break;
            case Name.ProfileRate:
                Watch.ProfileRate = setting.ReadSize("a size such as 1 or 64K"u8) is { } rate
                    ? Math.Max(Math.Min(rate, Bytes.GiB), 1)
                    : null;
                break;
            case Name.Guard:
                ReadGuard(setting);
                break;
            case Name.GuardLog:
                setting.ReadPath(ref Watch.GuardLogPath);
                break;
            case Name.LeakSocket:
                setting.ReadPath(ref Watch.LeakSocket);
                break;
            case Name.Limit:
                Heap.Limit = setting.ReadSizeOrOff() ?? 0;
                break;
            case Name.MmapThreshold:
                MappingThreshold = setting.ReadSizeOrOff() ?? MappingThreshold;
                break;
            case Name.HugePages:
                HugePagesOff = !setting.ReadSwitch(true);
                break;
            case Name.Background:
                HasBackgroundThread = setting.ReadSwitch(false);
                break;
            case Name.Source:
                Source = (SourceRule)(setting.Choose(Sources) ?? 0);
                break;
            case Name.OnError:
                OnError = (ErrorAction?)setting.Choose(ErrorActions);
                break;
            case Name.SplitThreshold:
                Heap.SplitThreshold = setting.ReadSize("a size such as 32 or 1K"u8) ?? 0;
                break;
            case Name.HandOut:
                Heap.Flags = setting.Choose("front|tail"u8) == 1 ? HeapOptions.HandOutTail : 0;
                break;
            case Name.Slack:
                Heap.Slack = setting.ReadSize("a size such as 16 or 1K"u8) is { } slack ? Math.Max(slack, 1) : 0;
                break;
            case Name.CoursePolicy:
                CoursePolicy = Policy.LifoFit + setting.Choose("lifo-fit|good-fit"u8);
                break;
            case Name.ExtraBytes:
                ExtraBytes = setting.ReadSize("a size such as 40"u8) ?? 0;
                break;
            case Name.Unsplittable:
                SkipsUnsplittable = setting.Choose("take|skip"u8) == 1;
                break;
            default:
                setting.Warn("unknown option; after MALLOCSHIM_ comes "u8, Names);
                break;
        }
    }
}
