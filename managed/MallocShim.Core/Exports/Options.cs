using MallocShim.Core.Heap;
using MallocShim.Core.Os;

namespace MallocShim.Core.Exports;

internal enum ErrorAction
{
    Abort,
    Report,
}

/// <summary>The <c>MALLOCSHIM_</c> environment variables. Zero is each one's default.</summary>
internal unsafe struct Options
{
    public SourceRule Source;
    public ErrorAction OnError;
    public bool HugePagesOff;

    private static Text Prefix => "MALLOCSHIM_"u8;

    // Each list is in the order of its enum.
    private static Text Names => "SOURCE|ON_ERROR|HUGE_PAGES"u8;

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
            case Name.Source:
                Source = (SourceRule)setting.Choose(Sources);
                break;
            case Name.OnError:
                OnError = (ErrorAction)setting.Choose(ErrorActions);
                break;
            case Name.HugePages:
                HugePagesOff = !setting.ReadSwitch(true);
                break;
            default:
                setting.Warn("unknown option; after MALLOCSHIM_ comes "u8, Names);
                break;
        }
    }

    private enum Name
    {
        Source,
        OnError,
        HugePages,
    }
}
