using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Tools.Profiling;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>
/// Writes the reports that docs/checkers.md shows. A frame is printed as a file and an address in it, which
/// <c>mallocshim symbolize</c> turns into a function and a line. The caller holds no lock.
/// </summary>
internal unsafe struct FindingWriter
{
    /// <summary>The file to append to in place of standard error, if it is set.</summary>
    public OutputPath* Log;

    private Turn _turn;
    private ObjectPath.Storage _path;

    /// <param name="finding">The mistake.</param>
    /// <param name="caller">The stack of the access, or of the call that found it; null if that would not help.</param>
    /// <param name="stacks">The depot that holds the stacks of the block's allocation and free.</param>
    [MethodImpl(NoInlining)]
    public void Write(in Finding finding, CallStack* caller, in StackDepot stacks)
    {
        using var turn = _turn.Enter();
        BlockRecord block = finding.Block;
        int file = Open(out Writer text);
        PutHeadline(ref text, finding);
        if (caller != null)
        {
            Text heading = finding.Touch < Touch.EarlierWrite ? "accessed"u8
                : finding.Touch == Touch.EarlierWrite ? "found when it was freed"u8
                : block.IsFreed ? "freed again"u8
                : "freed"u8;
            PutStack(ref text, heading, caller->First, caller->Count);
        }

        if (block.Exists)
            PutStack(ref text, "allocated"u8, stacks.FramesOf(block.AllocatedBy), StackDepot.Depth);
        if (block.IsFreed)
            PutStack(ref text, "freed"u8, stacks.FramesOf(block.FreedBy), StackDepot.Depth);
        text.Put("mallocshim: end of the report on process "u8).PutNumber((ulong)Kernel.ProcessId)
            .Put("; `mallocshim symbolize` names its frames"u8).EndLine();
        Close(file);
    }

    [MethodImpl(NoInlining)]
    public void WriteFallback(Text shortage)
    {
        using var turn = _turn.Enter();
        int file = Open(out Writer text);
        text.Put("guarding every block would take "u8).Put(shortage)
            .Put(", so only a share is guarded now. The others have fill bytes, which show a bad write later"u8)
            .EndLine();
        Close(file);
    }

    private static void Close(int file)
    {
        if (file >= 0)
            Files.Close(file);
    }

    private static void PutHeadline(ref Writer text, in Finding finding)
    {
        BlockRecord block = finding.Block;
        byte* address = finding.Address;
        if (finding.Touch == Touch.ThroughFill)
        {
            text.Put("bad pointer: "u8).PutAddress(address).Put(" is made of fill bytes, and probably came from "u8);
            if (block.Exists)
                text.Put("the freed block of "u8).PutNumber(block.Size).Put(" bytes at "u8).PutAddress(block.Start);
            else
                text.Put("a freed block (see --all)"u8);
            text.Put('\n');
            return;
        }

        if (!block.Exists)
        {
            text.Put(finding.Touch == Touch.Free ? "invalid free: "u8 : "underflow: the bytes before "u8)
                .PutAddress(address)
                .Put(finding.Touch == Touch.Free ? " is in no live block\n"u8 : " were overwritten\n"u8);
            return;
        }

        text.Put(finding.Touch == Touch.Free ? (address == block.Start ? "double free: "u8 : "invalid free: "u8)
            : block.IsFreed ? "use after free: "u8
            : address < block.Start ? "underflow: "u8
            : "overflow: "u8);
        text.Put(finding.Touch switch
        {
            Touch.Access => "an access at "u8,
            Touch.Read => "a read at "u8,
            Touch.Write => "a write at "u8,
            Touch.EarlierWrite => "an earlier write at "u8,
            _ => "a free of "u8,
        });

        bool isBefore = address < block.Start, isAfter = !isBefore && address >= block.End && address != block.Start;
        nuint distance =
            isBefore ? Bytes.Between(address, block.Start) : Bytes.Between(isAfter ? block.End : block.Start, address);
        text.PutAddress(address).Put(", "u8).PutNumber(distance).Put(distance == 1 ? " byte "u8 : " bytes "u8)
            .Put(isBefore ? "before"u8 : isAfter ? "past the end of"u8 : "into"u8)
            .Put(block.IsFreed ? " a freed block of "u8 : " a block of "u8).PutNumber(block.Size)
            .Put(block.Size == 1 ? " byte at "u8 : " bytes at "u8).PutAddress(block.Start).Put('\n');
    }

    /// <returns>The log's descriptor; negative if the text goes to standard error.</returns>
    private readonly int Open(out Writer text)
    {
        int file = Log->IsSet && Log->Expand(addProcessId: false) == 0 ? Files.CreateOrAppend(Log->LastName.Start) : -1;
        Writer.Open(file >= 0 ? file : Files.StandardError, out text);
        text.Put("mallocshim: "u8);
        return file;
    }

    private void PutStack(ref Writer text, Text heading, byte** frames, int most)
    {
        text.Put("  "u8).Put(heading)
            .Put(frames != null && most > 0 && *frames != null ? " at:\n"u8 : " at an unknown place\n"u8);
        for (int index = 0; frames != null && index < most && frames[index] != null; index++)
        {
            text.Put("    #"u8).PutNumber((ulong)index).Put(' ');
            PutFrame(ref text, frames[index]);
            text.EndLine();
        }
    }

    private void PutFrame(ref Writer text, byte* call)
    {
        LoadedObject code;
        if (!LoadedObject.TryFind(call, &code))
        {
            text.PutAddress(call);
            return;
        }

        text.PutUserText(ObjectPath.Of(&code, ref _path)).Put('+').PutAddress((void*)Bytes.Between(code.Bias, call));
        Text id = code.BuildId;
        if (!id.IsEmpty)
            text.Put(" (build id "u8).PutHex(id).Put(')');
    }
}
