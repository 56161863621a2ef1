using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;
using MallocShim.Core.Tools.Profiling;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>Writes the reports and notices that docs/checkers.md shows.</summary>
internal unsafe struct FindingWriter
{
    /// <summary>The file to append to in place of standard error, if it is set.</summary>
    public OutputPath* Log;

    private Turn _turn;
    private FrameWriter _frames;

    /// <summary>Whether it has reported a mistake that harms memory.</summary>
    public bool HasReported { get; private set; }

    /// <param name="finding">The mistake.</param>
    /// <param name="caller">The stack of the access, or of the call that found it; null if that would not help.</param>
    /// <param name="stacks">The depot that holds the stacks of the block's allocation and free.</param>
    [MethodImpl(NoInlining)]
    public void Write(in Finding finding, CallStack* caller, ref StackDepot stacks)
    {
        HasReported = true;
        using var turn = _turn.Enter();
        BlockRecord block = finding.Block;
        int file = Open(out Writer text);
        Headlines.Put(ref text, finding);
        if (caller != null)
        {
            Text heading = finding.Touch < Touch.EarlierWrite ? "accessed"u8
                : finding.Touch == Touch.EarlierWrite ? "found when it was freed"u8
                : block.IsFreed ? "freed again"u8
                : "freed"u8;
            _frames.Put(ref text, heading, caller);
        }

        if (block.Exists)
            _frames.Put(ref text, "allocated"u8, block.AllocatedBy, ref stacks);
        if (block.IsFreed)
            _frames.Put(ref text, "freed"u8, block.FreedBy, ref stacks);
        EndReport(ref text, file);
    }

    [MethodImpl(NoInlining)]
    public void WriteMismatch(in Notice notice, CallStack* caller, ref StackDepot stacks)
    {
        using var turn = _turn.Enter();
        int file = Open(out Writer text);
        Headlines.PutMismatch(ref text, notice.Finding.Block, notice.Release);
        _frames.Put(ref text, "released"u8, caller);
        _frames.Put(ref text, "allocated"u8, notice.Finding.Block.AllocatedBy, ref stacks);
        text.Put("  its repeats are counted as mismatch "u8).PutAddress((void*)notice.MismatchId).Put('\n');
        EndReport(ref text, file);
    }

    [MethodImpl(NoInlining)]
    public void WriteRepeats(in AddressMap counts)
    {
        for (AddressMap.Entry* entry = counts.First; entry < counts.End; entry++)
        {
            if (entry->Address == null || entry->Value == 1)
                continue;
            using var turn = _turn.Enter();
            int file = Open(out Writer text);
            text.Put("mismatch "u8).PutAddress(entry->Address).Put(" came "u8).PutNumber(entry->Value).Put(" times"u8);
            Close(ref text, file);
        }
    }

    [MethodImpl(NoInlining)]
    public void WriteFallback(Text shortage)
    {
        using var turn = _turn.Enter();
        int file = Open(out Writer text);
        text.Put("guarding every block would take "u8).Put(shortage)
            .Put(", so only a share is guarded now. The others have fill bytes, which show a bad write later"u8);
        Close(ref text, file);
    }

    [MethodImpl(NoInlining)]
    public void WriteCoverage(in Coverage coverage)
    {
        using var turn = _turn.Enter();
        int file = Open(out Writer text);
        text.Put("fully checked "u8).PutNumber(coverage.GuardedStacks).Put(" of "u8).PutNumber(coverage.Stacks)
            .Put(" call stacks and "u8).PutNumber(coverage.GuardedBlocks).Put(" of "u8).PutNumber(coverage.Blocks)
            .Put(" blocks; reads of the others were not checked"u8);
        Close(ref text, file);
    }

    private static void EndReport(ref Writer text, int file)
    {
        text.Put("mallocshim: end of the report on process "u8).PutNumber((ulong)Kernel.ProcessId)
            .Put("; `mallocshim symbolize` names its frames"u8);
        Close(ref text, file);
    }

    private static void Close(ref Writer text, int file)
    {
        text.EndLine();
        if (file >= 0)
            Files.Close(file);
    }

    /// <returns>The log's descriptor; negative if the text goes to standard error.</returns>
    private readonly int Open(out Writer text)
    {
        int file = Log->IsSet && Log->Expand(addProcessId: false) == 0 ? Files.CreateOrAppend(Log->LastName.Start) : -1;
        Writer.Open(file >= 0 ? file : Files.StandardError, out text);
        text.Put("mallocshim: "u8);
        return file;
    }
}
