using MallocShim.Core.Os;

namespace MallocShim.Core.Slabs;

/// <summary>A batch that a thread is gathering: freed slots of one class that belong to one other cache.</summary>
internal unsafe struct Outbox
{
    private const nuint BatchSize = 16 * Bytes.KiB;

    private int _limit;
    private uint _classIndex;

    /// <summary>Null while the outbox is empty.</summary>
    public ThreadCache* Recipient { get; private set; }

    public Slot* First { get; private set; }

    public int Count { get; private set; }

    public readonly SizeClass Class => new(_classIndex);

    [MethodImpl(AggressiveInlining)]
    public readonly bool Accepts(ThreadCache* owner, SizeClass sizeClass) =>
        Recipient == owner && _classIndex == (uint)sizeClass.Index && Count < _limit;

    [MethodImpl(AggressiveInlining)]
    public void Add(Slot* slot)
    {
        slot->Next = First;
        First = slot;
        Count++;
    }

    /// <summary>Readies an empty outbox for a new batch.</summary>
    public void Address(ThreadCache* owner, SizeClass sizeClass)
    {
        Recipient = owner;
        _classIndex = (uint)sizeClass.Index;
        _limit = (int)(BatchSize / sizeClass.BlockSize);
    }

    /// <summary>Posts the batch, if there is one.</summary>
    public void Send()
    {
        if (Recipient == null)
            return;

        Recipient->Inbox.Post(Class, new Chain(First, Count));
        Forget();
    }

    public void Forget()
    {
        Recipient = null;
        First = null;
        Count = 0;
    }
}
