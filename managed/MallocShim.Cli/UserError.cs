namespace MallocShim.Cli;

/// <summary>Something that the user can put right. The command prints the message, and exits with the status.</summary>
internal class UserError(string message, int status = UserError.BadInput) : Exception(message)
{
    public const int BadInput = 2;

    // As in a shell.
    public const int CannotRun = 126;
    public const int NotFound = 127;

    public int Status { get; } = status;

    /// <summary>Whether an exception is about the user's input or machine, and not a fault of ours.</summary>
    public static bool Covers(Exception error) =>
        error is UserError or IOException or UnauthorizedAccessException or PlatformNotSupportedException;
}
