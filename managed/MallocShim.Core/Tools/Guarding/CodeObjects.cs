using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Tools.Profiling;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>The program or a library, as it was when a stack was stored. Its build id and name follow it.</summary>
internal unsafe struct CodeObject
{
    public CodeObject* Earlier;
    public ulong Key;
    public byte* Bias;

    /// <summary>Some address in its code.</summary>
    public byte* Code;
    public uint Number;
    public int BuildIdLength;
    public int NameLength;

    public readonly Text BuildId => new((byte*)Unsafe.AsPointer(in this) + sizeof(CodeObject), BuildIdLength);

    public readonly Text Name => new(BuildId.Start + BuildIdLength, NameLength);

    /// <summary>False if it has been unloaded, even if another object has taken its addresses.</summary>
    public readonly bool TryFindLoaded(LoadedObject* found) => LoadedObject.TryFind(Code, found) && found->Key == Key;
}

/// <summary>
/// Remembers the objects that stored stacks run through, so that a frame keeps its meaning when its library is
/// unloaded. A stored frame is the object's number and an address in its file; or just an address, under the number 0.
/// </summary>
/// <remarks>Records never move or go away, and only <see cref="Store"/> needs the guard's lock.</remarks>
internal unsafe struct CodeObjects
{
    private const int AddressBits = 48;
    private const uint MostObjects = (1 << (64 - AddressBits)) - 1;

    private AddressMap _byKey;
    private nint _newest;
    private ObjectPath.Storage _path;

    public CodeObject* Newest => (CodeObject*)Volatile.Read(ref _newest);

    public static nuint AddressOf(ulong frame) => (nuint)(frame & ((1UL << AddressBits) - 1));

    /// <summary>Null for a frame that has only an address.</summary>
    public CodeObject* ObjectOf(ulong frame)
    {
        CodeObject* known = Newest;
        while (known != null && known->Number != frame >> AddressBits)
            known = known->Earlier;
        return known;
    }

    /// <summary>Stores the frames of the caller's own stack, whose objects therefore stay loaded.</summary>
    public void Store(CallStack* stack, ulong* frames, ref SideMemory memory)
    {
        LoadedObject code;
        code.Start = code.End = null;
        CodeObject* known = null;
        for (int index = 0; index < stack->Count; index++)
        {
            byte* call = stack->First[index];
            if (!(&code)->Holds(call))
                known = LoadedObject.TryFind(call, &code) ? Find(&code, call, ref memory) : null;
            frames[index] =
                known != null ? ((ulong)known->Number << AddressBits) | Bytes.Between(known->Bias, call) : (ulong)call;
        }
    }

    private CodeObject* Find(LoadedObject* code, byte* call, ref SideMemory memory)
    {
        ulong key = code->Key;
        AddressMap.Entry* entry = _byKey.Find((void*)(key | 1));
        if (entry != null)
            return (CodeObject*)entry->Value;
        if (_byKey.Count == MostObjects || !_byKey.MakeRoom(ref memory))
            return null;

        // Opening the list of mappings would take a descriptor from under the program, so the loader's name has to do.
        Text id = code->BuildId, name = ObjectPath.ByLoader(code, ref _path);
        var added = (CodeObject*)memory.Take((nuint)(sizeof(CodeObject) + id.Length + name.Length));
        if (added == null)
            return null;

        added->Earlier = Newest;
        (added->Key, added->Number) = (key, (uint)_byKey.Count + 1);
        added->Bias = code->Bias;
        added->Code = call;
        (added->BuildIdLength, added->NameLength) = (id.Length, name.Length);
        Bytes.Copy(id.Start, added->BuildId.Start, (nuint)id.Length);
        Bytes.Copy(name.Start, added->Name.Start, (nuint)name.Length);
        _byKey.Add((void*)(key | 1), (nuint)added);
        Volatile.Write(ref _newest, (nint)added);
        return added;
    }
}
