namespace MallocShim.Core.Base.Support;

internal static class Hash
{
    /// <summary>Folds a word into a hash, so that each bit of either changes about half of the result's.</summary>
    [MethodImpl(AggressiveInlining)]
    public static ulong Mix(ulong hash, ulong word)
    {
        const ulong GoldenRatio = 0x9E3779B97F4A7C15;
        hash = (hash + (word * GoldenRatio)) * GoldenRatio;
        return hash ^ (hash >> 29);
    }
}
