using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Tools.Profiling;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>
/// Writes a report's call stacks. A frame is a file and an address in it, which <c>mallocshim symbolize</c> turns into
/// a function and a line.
/// </summary>
internal unsafe struct FrameWriter
{
    // Finding a path reads a line for each guarded block, so the last few are kept.
    private const int KeptPaths = 8;

    private Paths _paths;
    private uint _pathsFound;

    /// <summary>Writes the calling thread's own stack.</summary>
    public void Put(ref Writer text, Text heading, CallStack* stack)
    {
        PutHeading(ref text, heading, isKnown: stack->Count > 0);
        for (int index = 0; index < stack->Count; index++)
        {
            LoadedObject code;
            byte* call = stack->First[index];
            if (LoadedObject.TryFind(call, &code))
                PutFrame(ref text, index, PathOf(&code), Bytes.Between(code.Bias, call), code.BuildId);
            else
                PutFrame(ref text, index, default, (nuint)call, default);
        }
    }

    /// <summary>Writes a stored stack.</summary>
    public void Put(ref Writer text, Text heading, uint stack, ref StackDepot stacks)
    {
        ulong* frames = stacks.FramesOf(stack);
        PutHeading(ref text, heading, isKnown: frames != null && *frames != 0);
        for (int index = 0; frames != null && index < StackDepot.Depth && frames[index] != 0; index++)
        {
            LoadedObject code;
            CodeObject* known = stacks.Objects.ObjectOf(frames[index]);
            Text path = known == null ? default : known->TryFindLoaded(&code) ? PathOf(&code) : known->Name;
            Text buildId = known != null ? known->BuildId : default;
            PutFrame(ref text, index, path, CodeObjects.AddressOf(frames[index]), buildId);
        }
    }

    private static void PutHeading(ref Writer text, Text heading, bool isKnown) =>
        text.Put("  "u8).Put(heading).Put(isKnown ? " at:\n"u8 : " at an unknown place\n"u8);

    private static void PutFrame(ref Writer text, int index, Text path, nuint address, Text buildId)
    {
        text.Put("    #"u8).PutNumber((ulong)index).Put(' ');
        if (!path.IsEmpty)
            text.PutUserText(path).Put('+');
        text.PutAddress((void*)address);
        if (!buildId.IsEmpty)
            text.Put(" (build id "u8).PutHex(buildId).Put(')');
        text.EndLine();
    }

    private Text PathOf(LoadedObject* code)
    {
        ulong key = code->Key | 1;
        var kept = (KeptPath*)Unsafe.AsPointer(ref _paths);
        for (int index = 0; index < KeptPaths; index++)
        {
            if (kept[index].Key == key)
                return Text.FromCString((byte*)&kept[index].Path);
        }

        kept += _pathsFound++ % KeptPaths;
        kept->Key = key;
        return ObjectPath.Of(code, ref kept->Path);
    }

    private struct KeptPath
    {
        public ulong Key;
        public ObjectPath.Storage Path;
    }

    [InlineArray(KeptPaths)]
    private struct Paths
    {
        private KeptPath _first;
    }
}
