using MallocShim.Core.Heap;
using MallocShim.Core.Os;

namespace MallocShim.Core.Exports;

internal enum ErrorAction
{
    Abort,
    Report,
}

/// <summary>The policies that <c>malloc</c> can follow.</summary>
internal enum MallocPolicy
{
    Fast,
    BestFit,
    FirstFit,
}

/// <summary>The <c>MALLOCSHIM_</c> environment variables, as docs/options.md has them. Zero is each one's default.</summary>
internal unsafe struct Options
{
    public MallocPolicy Policy;
    public SourceRule Source;
    public ErrorAction OnError;
    public bool HugePagesOff;
    public nuint? MappingThreshold;
    public nuint? Limit;
    public bool StatsAsText;
    public OutputPath StatsPath;

    private enum Name
    {
        Policy,
        Stats,
        Limit,
        MmapThreshold,
        HugePages,
        Source,
        OnError,
    }

    public readonly Text PolicyName => Setting.At(Policies, (int)Policy);

    private static Text Prefix => "MALLOCSHIM_"u8;

    // Each list is in the order of its enum.
    private static Text Names => "POLICY|STATS|LIMIT|MMAP_THRESHOLD|HUGE_PAGES|SOURCE|ON_ERROR"u8;

    private static Text Policies => "fast|best-fit|first-fit"u8;

    private static Text Sources => "auto|sbrk|mmap"u8;

    private static Text ErrorActions => "abort|report"u8;

    /// <summary>Reads the options. A bad one gets a warning, and keeps its default; an empty one counts as unset.</summary>
    public void Read(byte** environment)
    {
        for (; environment != null && *environment != null; environment++)
        {
            if (**environment is not ((byte)'M' or (byte)'m'))
                continue;

            Text name = Text.FromCString(*environment).Cut('=', out Text value);
            if (name.StartsWith(Prefix) && !value.Trim().IsEmpty)
                Apply(new Setting(name, value));
        }
    }

    private void Apply(Setting setting)
    {
        switch ((Name)Setting.IndexIn(Names, setting.Name.Skip(Prefix.Length)))
        {
            case Name.Policy:
                Policy = (MallocPolicy)setting.Choose(Policies);
                break;
            case Name.Stats:
                StatsAsText = setting.IsOn;
                if (!setting.IsOn)
                    setting.ReadPath(ref StatsPath);
                break;
            case Name.Limit:
                Limit = setting.ReadSize();
                break;
            case Name.MmapThreshold:
                MappingThreshold = setting.ReadSize();
                break;
            case Name.HugePages:
                HugePagesOff = !setting.ReadSwitch(true);
                break;
            case Name.Source:
                Source = (SourceRule)setting.Choose(Sources);
                break;
            case Name.OnError:
                OnError = (ErrorAction)setting.Choose(ErrorActions);
                break;
            default:
                setting.Warn("unknown option; after MALLOCSHIM_ comes "u8, Names);
                break;
        }
    }
}
