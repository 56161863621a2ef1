using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Support;

/// <summary>What follows the report of a program's mistake.</summary>
internal enum ErrorAction
{
    Abort,
    Report,
    Exit,
}

internal static class ErrorActions
{
    /// <summary>Call it with no lock held.</summary>
    public static void Take(this ErrorAction action)
    {
        if (action == ErrorAction.Abort)
            Libc.Abort();
        else if (action == ErrorAction.Exit)
            Libc.Exit(2);
    }
}
