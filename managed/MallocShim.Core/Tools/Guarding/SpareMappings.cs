using MallocShim.Core.Base.Os;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>
/// A few mappings that the guard holds for as long as it makes others. The kernel does not say how many a process has
/// left, so guarded blocks may take the last. The allocator and the program then get these.
/// </summary>
internal unsafe struct SpareMappings
{
    private const nuint Count = 16;

    private byte* _pages;

    public readonly bool AreHeld => _pages != null;

    /// <summary>Lets go of them, and takes them again only if the process has as many more to spare.</summary>
    public void Renew()
    {
        nuint size = Count * Pages.Size;
        if (_pages != null)
            Pages.Unmap(_pages, size);

        // Every other page is made readable, so that each is a mapping.
        byte* pages = Pages.Reserve(2 * size);
        bool hasRoom = pages != null;
        for (nuint offset = 0; hasRoom && offset < 2 * size; offset += 2 * Pages.Size)
            hasRoom = Pages.MakeReadOnly(pages + offset, Pages.Size);
        _pages = hasRoom ? pages + size : null;
        if (pages != null)
            Pages.Unmap(pages, hasRoom ? size : 2 * size);
    }
}
