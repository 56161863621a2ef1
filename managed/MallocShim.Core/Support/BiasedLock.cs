using MallocShim.Core.Os;

namespace MallocShim.Core.Support;

/// <summary>
/// A lock for something that usually has one user. The thread that it favours passes a <see cref="Gate"/>, with no
/// atomic operation. The first other thread to come closes that gate for good, and from then on all take a plain lock.
/// </summary>
internal unsafe struct BiasedLock
{
    private Gate _gate;
    private void* _favourite;
    private FutexLock _plain;
    private bool _favoursTheNext;

    /// <summary>
    /// Favours whichever thread next calls <see cref="Acquire"/>. Ending the favour takes a system call.
    /// </summary>
    public void FavourTheNext() => _favoursTheNext = true;

    /// <summary>The favourite's way in, which <see cref="ExitAsFavourite"/> ends.</summary>
    [MethodImpl(AggressiveInlining)]
    public bool TryEnterAsFavourite(void* thread) => _favourite == thread && _gate.TryEnter();

    public void ExitAsFavourite() => _gate.Exit();

    /// <summary>Any thread's way in, which <see cref="Release"/> ends.</summary>
    [MethodImpl(AggressiveInlining)]
    public void Acquire(void* thread)
    {
        _plain.Acquire();
        if (_favoursTheNext || (_favourite != null && _favourite != thread))
            ChangeFavour(thread);
    }

    [MethodImpl(AggressiveInlining)]
    public void Release() => _plain.Release();

    [MethodImpl(NoInlining)]
    private void ChangeFavour(void* thread)
    {
        if (!_favoursTheNext)
        {
            _gate.Claim();
            Kernel.FenceEveryThread();
            _gate.AwaitOwner();
        }
        _favourite = _favoursTheNext ? thread : null;
        _favoursTheNext = false;
    }
}
