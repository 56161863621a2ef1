using System.Runtime.InteropServices;

namespace MallocShim.Core.Base.Os;

/// <summary>The system's setting for transparent huge pages of 2 MiB.</summary>
internal static unsafe class HugePageMode
{
    // The first letter of the setting; zero if it cannot be read.
    private static byte s_letter;

    public static bool IsNever => s_letter == 'n';

    /// <summary>Whether the system is known to allow huge pages.</summary>
    public static bool IsAllowed => s_letter is (byte)'a' or (byte)'m';

    /// <summary>Whether the mode is "always" or unknown, so that memory may get huge pages without advice.</summary>
    public static bool MayBeAlways => s_letter is (byte)'a' or 0;

    /// <summary>Call it at start-up: later, the program may be in a sandbox that forbids opening files.</summary>
    public static void Read()
    {
        s_letter = ChoiceIn("/sys/kernel/mm/transparent_hugepage/hugepages-2048kB/enabled"u8);
        if (s_letter is 0 or (byte)'i')
            s_letter = ChoiceIn("/sys/kernel/mm/transparent_hugepage/enabled"u8);
    }

    /// <summary>
    /// The first letter of the bracketed word in a file like <c>always inherit [madvise] never</c>; or 0.
    /// </summary>
    private static byte ChoiceIn(ReadOnlySpan<byte> path)
    {
        Line line;
        var text = (byte*)&line;
        int length = Files.ReadStart((byte*)Unsafe.AsPointer(ref MemoryMarshal.GetReference(path)), text, sizeof(Line));
        for (int index = 1; index < length; index++)
        {
            if (text[index - 1] == '[')
                return text[index];
        }
        return 0;
    }

    [InlineArray(64)]
    private struct Line
    {
        private byte _first;
    }
}
