using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>
/// Finds a call stack's record in the profile, and adds records for new stacks and their loaded objects. The caller
/// holds the profiler's lock.
/// </summary>
internal unsafe struct Sites
{
    private const int LongestBuildId = 64;

    private static ObjectPath.Storage s_path;

    // From each object's key to its number.
    private AddressMap _objects;
    private SideMemory _memory;

    /// <summary>Null if the profile has stopped.</summary>
    public SiteRecord* Of(CallStack* stack, ref ProfileFile file)
    {
        RecordHeader* known = file.Records.Find(stack->Key);
        return known != null ? (SiteRecord*)known : Add(stack, ref file);
    }

    /// <summary>
    /// Adds the main program's record, which no stack may bring in if the program has its own <c>malloc</c>.
    /// </summary>
    public void AddProgram(ref ProfileFile file)
    {
        LoadedObject code;
        if (LoadedObject.TryFind(LoadedObject.ProgramHeader, &code))
            NumberOf(&code, ref file);
    }

    [MethodImpl(NoInlining)]
    private SiteRecord* Add(CallStack* stack, ref ProfileFile file)
    {
        // Rewrite each frame in place, as an object's number and an address in that object's file.
        LoadedObject code;
        byte** frame = stack->First;
        for (; frame < stack->First + stack->Count && LoadedObject.TryFind(*frame, &code); frame++)
            *frame = (byte*)((NumberOf(&code, ref file) << SiteRecord.AddressBits) | Bytes.Between(code.Bias, *frame));

        nuint framesSize = Bytes.Between(stack->First, frame);
        var site = (SiteRecord*)file.Add(RecordKind.Site, (nuint)sizeof(SiteRecord) + framesSize, stack->Key);
        if (site != null)
            Bytes.Copy(stack->First, site + 1, framesSize);
        return site;
    }

    private nuint NumberOf(LoadedObject* code, ref ProfileFile file)
    {
        var key = (void*)(code->Key | 1);
        AddressMap.Entry* known = _objects.Find(key);
        if (known != null)
            return known->Value;

        if (!_objects.MakeRoom(ref _memory))
            file.StopOnError(Errno.NoMemory);
        using var maps = ProcFile.Borrow(ProcName.Maps);
        Text id = code->BuildId.Length <= LongestBuildId ? code->BuildId : default;
        Text path = ObjectPath.Of(code, maps, ref s_path);
        nuint size = (nuint)(sizeof(ObjectRecord) + id.Length + path.Length);
        var record = (ObjectRecord*)file.Add(RecordKind.Object, size, RecordList.NoKey);
        if (record == null)
            return 0;

        (record->Stamp, record->BuildIdLength, record->PathLength) =
            (Files.StampOf(path.Start), id.Length, path.Length);
        Bytes.Copy(id.Start, record + 1, (nuint)id.Length);
        Bytes.Copy(path.Start, (byte*)(record + 1) + id.Length, (nuint)path.Length);
        _objects.Add(key, _objects.Count);
        if (code->IsProgram)
            file.Summary->Program = _objects.Count;
        return _objects.Count - 1;
    }
}
