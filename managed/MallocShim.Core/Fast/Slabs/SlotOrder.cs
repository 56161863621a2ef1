using MallocShim.Core.Base.Os;
using MallocShim.Core.Fast.Runs;

namespace MallocShim.Core.Fast.Slabs;

/// <summary>What a shard may use to fill a <see cref="SlotOrder"/>, besides the free slots of that class.</summary>
internal enum Resort : byte
{
    NewSlab,
    Nothing,

    /// <summary>The gaps of slabs that have much to spare.</summary>
    Gaps,

    /// <summary>Any gap, because memory has run out.</summary>
    AnyGap,
}

/// <summary>A request to the shards for slots of one class.</summary>
internal unsafe struct SlotOrder(SizeClass sizeClass, nuint request, nuint alignment, PageRange* fresh)
{
    public readonly SizeClass Class = sizeClass;

    /// <summary>The size that was asked for, which is a multiple of the alignment if that is above 16.</summary>
    public readonly nuint Request = request;

    public readonly nuint Alignment = alignment;

    /// <summary>Null; or, if one slot is wanted, the place for pages of it that read as zero.</summary>
    public readonly PageRange* Fresh = fresh;

    /// <summary>The room for the slots, which is filled downward from the top.</summary>
    public Slot* Bottom, Top;

    /// <summary>
    /// Whether the one slot is for a caller that has no bin. It becomes live under the shard's lock, so that a check of
    /// the heap never finds it cached and in no bin.
    /// </summary>
    public bool IsForProgram;
}
