using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Base.Memory;

/// <summary>
/// Guesses whether the program will write to all of a new block, from whether it wrote to the last one. It says yes
/// only for a block that is no larger than that, and it checks each guess before it makes the next. So a wrong guess
/// costs one block. After it there is no guess until the program has filled 16 times as much, and each further wrong
/// guess at least doubles that wait.
/// </summary>
internal unsafe struct FillGuess
{
    private const nuint WaitPerByteLost = 16;

    // The memory that was handed out last, until it has been judged.
    private PageRange _watched;
    private bool _isWatchedAGuess;

    // The size of the memory that was judged last, if it was filled; else 0.
    private nuint _filled;

    private nuint _wait;
    private nuint _leftToWait;

    public bool ExpectsFilled(nuint size)
    {
        Judge();
        return size <= _filled && _leftToWait == 0;
    }

    /// <summary>Makes some memory the evidence for the next guess.</summary>
    public void Watch(PageRange pages, bool isGuess)
    {
        if (_isWatchedAGuess)
            Judge();
        (_watched, _isWatchedAGuess) = (pages, isGuess);
    }

    /// <summary>Call it before pages lose their contents or their address.</summary>
    public void BeforeLoss(PageRange pages)
    {
        if (!_watched.Within(pages).IsEmpty)
            Judge();
    }

    private void Judge()
    {
        if (_watched.IsEmpty)
            return;
        _filled = Density.LooksWritten(_watched) ? _watched.Size : 0;
        _leftToWait = Bytes.Beyond(_leftToWait, _filled);
        if (_filled == 0 && _isWatchedAGuess)
            _leftToWait = _wait = Math.Max(2 * _wait, WaitPerByteLost * _watched.Size);
        (_watched, _isWatchedAGuess) = (default, false);
    }
}
