using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Guarding;

/// <summary>A report's first line: the kind of mistake, a colon, and what happened to which block.</summary>
internal static unsafe class Headlines
{
    public static void Put(ref Writer text, in Finding finding)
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

    public static void PutMismatch(ref Writer text, in BlockRecord block, in Release release)
    {
        Family made = block.Origin.Family;
        text.Put("mismatch: a block of "u8).PutNumber(block.Size).Put(block.Size == 1 ? " byte at "u8 : " bytes at "u8)
            .PutAddress(block.Start).Put(" came from "u8)
            .Put(made == Family.Malloc ? "malloc"u8 : made == Family.New ? "new"u8 : "new[]"u8);
        bool isAlignment = !release.HasWrongFamilyFor(block) && !release.HasWrongSizeFor(block);
        if (isAlignment)
            text.Put(" with an alignment of "u8).PutNumber(block.Origin.Alignment);

        text.Put(", and was released by "u8).Put(release.Family switch
        {
            Family.New => "delete"u8,
            Family.NewArray => "delete[]"u8,
            _ => release.Size == Release.NoSize ? "free or realloc"u8 : "a sized free"u8,
        });
        if (isAlignment)
            text.Put(" with an alignment of "u8).PutNumber(release.Alignment);
        else if (!release.HasWrongFamilyFor(block))
            text.Put(" with a size of "u8).PutNumber(release.Size);
        text.Put('\n');
    }
}
