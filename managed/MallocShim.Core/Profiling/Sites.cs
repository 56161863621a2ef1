using MallocShim.Core.Os;
using MallocShim.Core.Support;

namespace MallocShim.Core.Profiling;

/// <summary>
/// Finds the record of a call stack, and adds it and its objects when they are new. Users take turns.
/// </summary>
internal unsafe struct Sites
{
    private const int LongestPath = 4096;
    private const int LongestBuildId = 64;

    // From each stack's key to its record's offset, and from each object's key to its number.
    private AddressMap _offsets;
    private AddressMap _objects;
    private SideMemory _memory;

    /// <returns>The record's offset; 0 if the profile has stopped.</returns>
    public nuint OffsetOf(CallStack* stack, ref ProfileImage image)
    {
        AddressMap.Entry* known = _offsets.Find((void*)stack->Key);
        return known != null ? known->Size : Add(stack, ref image);
    }

    [MethodImpl(NoInlining)]
    private nuint Add(CallStack* stack, ref ProfileImage image)
    {
        // Each frame is put in the file's terms where it stands.
        LoadedObject code;
        for (byte** frame = stack->First; frame < stack->First + stack->Count; frame++)
        {
            LoadedObject.TryFind(*frame, &code);
            *frame = (byte*)((NumberOf(&code, ref image) << SiteRecord.AddressBits) | Bytes.Between(code.Bias, *frame));
        }

        nuint framesSize = (nuint)stack->Count * sizeof(long);
        var site = (SiteRecord*)Reserve(ref _offsets, (nuint)sizeof(SiteRecord) + framesSize, ref image);
        if (site == null)
            return 0;
        Bytes.Copy(stack->First, site + 1, framesSize);
        image.Commit(&site->Header, RecordKind.Site, (nuint)sizeof(SiteRecord) + framesSize);
        _offsets.Add((void*)stack->Key, image.OffsetOf(site));
        return image.OffsetOf(site);
    }

    private nuint NumberOf(LoadedObject* code, ref ProfileImage image)
    {
        var key = (void*)(code->Key | 1);
        AddressMap.Entry* known = _objects.Find(key);
        if (known != null)
            return known->Size;

        nuint room = (nuint)sizeof(ObjectRecord) + LongestBuildId + LongestPath + sizeof(long);
        var record = (ObjectRecord*)Reserve(ref _objects, room, ref image);
        if (record == null)
            return 0;
        image.Commit(&record->Header, RecordKind.Object, Describe(code, record));
        _objects.Add(key, _objects.Count);
        return _objects.Count - 1;
    }

    /// <returns>The record's size.</returns>
    private static nuint Describe(LoadedObject* code, ObjectRecord* record)
    {
        Text buildId = code->BuildId, name = code->Name;
        record->BuildIdLength = buildId.Length <= LongestBuildId ? buildId.Length : 0;
        Bytes.Copy(buildId.Start, record + 1, (nuint)record->BuildIdLength);

        byte* path = (byte*)(record + 1) + record->BuildIdLength;
        if ((record->PathLength = ProcFiles.PathOfMapping(code->Start, path, LongestPath)) == 0)
            Bytes.Copy(name.Start, path, (nuint)(record->PathLength = Math.Min(name.Length, LongestPath)));
        if (Files.OpenToRead(path) is >= 0 and var file)
        {
            record->Stamp = Files.StampOf(file);
            Files.Close(file);
        }

        return Bytes.Between(record, path + record->PathLength);
    }

    private void* Reserve(ref AddressMap index, nuint size, ref ProfileImage image)
    {
        if (image.IsOn && !index.MakeRoom(ref _memory))
            image.Check(Errno.NoMemory);
        return image.Reserve(size);
    }
}
