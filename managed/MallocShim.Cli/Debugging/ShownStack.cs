using System.Text.RegularExpressions;
using MallocShim.Cli.Profiles;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Debugging;

/// <summary>
/// A function in a stack, as JSON has it. Inlined ones share their frame's number, object and address.
/// </summary>
internal sealed record ShownFrame(int Number, string Function, string? File, int? Line, string Object, string Address)
{
    /// <summary>The same as it is printed. Being internal keeps it out of the JSON.</summary>
    internal string Description { get; init; } = "";
}

/// <summary>Chooses the lines of a report's stack that are about the program's own code.</summary>
internal static partial class ShownStack
{
    /// <summary>
    /// Leaves out C++'s and Rust's libraries above the program's first frame, and the code below its last, which calls
    /// <c>main</c> or starts a thread. A function of libc's at the top stays, since it says what was being done. A
    /// stack with no frame of the program's is shown whole.
    /// </summary>
    public static ShownFrame[] Of(IEnumerable<Frame> stack, FrameNames names)
    {
        Entry[] entries =
        [
            .. stack.SelectMany((frame, at) => names.PlacesOf(frame).Select(place => new Entry(at, frame, place))),
        ];

        // A stripped program has no name for its entry point, which is known by its call of libc's.
        Entry[] own = [.. entries.TakeWhile(entry => !StartUp().IsMatch(entry.Place.Function))];
        (int first, int last) = (Array.FindIndex(own, IsOfTheProgram), Array.FindLastIndex(own, IsOfTheProgram));
        IEnumerable<Entry> shown = first < 0
            ? entries
            : own.Take(last + 1).Where((entry, index) => index >= first || !entry.Place.IsLibrary);
        return
        [
            .. shown.GroupBy(entry => entry.Depth)
                .SelectMany((sameFrame, number) => sameFrame.Select(entry => Show(entry, number, names))),
        ];
    }

    private static ShownFrame Show(Entry entry, int number, FrameNames names)
    {
        (_, Frame frame, Place place) = entry;
        return new ShownFrame(number, place.Function, place.File, place.Line, frame.File.Path, $"0x{frame.Address:x}")
        {
            Description = names.Describe(place, frame),
        };
    }

    private static bool IsOfTheProgram(Entry entry) =>
        !entry.Place.IsLibrary && !SystemLibrary().IsMatch(entry.Frame.File.Path);

    [GeneratedRegex(@"/(libc|libpthread|ld)(-2\.[0-9]+|-(linux|musl)[\w-]*)?\.so(\.[0-9]+)?$")]
    private static partial Regex SystemLibrary();

    [GeneratedRegex("^_*libc_start_|^std::rt::lang_start|__rust_begin_short_backtrace")]
    private static partial Regex StartUp();

    private sealed record Entry(int Depth, Frame Frame, Place Place);
}
