using System.Text.RegularExpressions;
using MallocShim.Cli.Symbols;

namespace MallocShim.Cli.Debugging;

/// <summary>Chooses the lines of a report's stack that are about the program's own code.</summary>
internal static partial class ShownStack
{
    /// <summary>
    /// Leaves out C++'s and Rust's libraries above the program's first frame, and the code below its last, which calls
    /// <c>main</c> or starts a thread. A function of libc's at the top stays, since it says what was being done. A
    /// stack with no frame of the program's is shown whole.
    /// </summary>
    public static IEnumerable<string> Of(List<FrameLine> stack, FrameNames names)
    {
        Entry[] entries =
            [.. from line in stack from place in names.PlacesOf(line.Frame) select new Entry(line, place)];

        // A stripped program has no name for its entry point, which is known by its call of libc's.
        Entry[] own = [.. entries.TakeWhile(entry => !StartUp().IsMatch(entry.Place.Function))];
        (int first, int last) = (Array.FindIndex(own, IsOfTheProgram), Array.FindLastIndex(own, IsOfTheProgram));
        IEnumerable<Entry> shown = first < 0
            ? entries
            : own.Take(last + 1).Where((entry, index) => index >= first || !entry.Place.IsLibrary);
        return shown.GroupBy(entry => entry.Line).SelectMany((sameFrame, number) =>
            sameFrame.Select(entry => $"    #{number} {names.Describe(entry.Place, entry.Line.Frame)}"));
    }

    private static bool IsOfTheProgram(Entry entry) =>
        !entry.Place.IsLibrary && !SystemLibrary().IsMatch(entry.Line.Frame.File.Path);

    [GeneratedRegex(@"/(libc|libpthread|ld)(-2\.[0-9]+|-(linux|musl)[\w-]*)?\.so(\.[0-9]+)?$")]
    private static partial Regex SystemLibrary();

    [GeneratedRegex("^_*libc_start_|^std::rt::lang_start|__rust_begin_short_backtrace")]
    private static partial Regex StartUp();

    private sealed record Entry(FrameLine Line, Place Place);
}
