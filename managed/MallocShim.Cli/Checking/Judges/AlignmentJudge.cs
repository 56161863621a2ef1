namespace MallocShim.Cli.Checking.Judges;

/// <summary>The alignment that the user asked for, or else the one that the interface requires.</summary>
internal sealed class AlignmentJudge(Family family, int? asked)
{
    private readonly int _alignment = asked ?? family.Course.Alignment;

    public Fault? Judge(Run run) =>
        run.Calls.Where(made => made.GaveBlock && made.Result % For(made.Call.Size) != 0)
            .Select(made => Misaligned(made, For(made.Call.Size), run)).FirstOrDefault();

    /// <summary>C lets a small block have less: no object in it could need more.</summary>
    private long For(long size) =>
        family.Course == Course.Libc ? Math.Min(_alignment, 1L << (int)long.Log2(size)) : _alignment;

    private Fault Misaligned(Made made, long wanted, Run run) =>
        new(FaultKind.Misaligned, run, made.Index,
            $"{family.Spell(made.Call)} gives {made.Name}, whose address is not a multiple of {wanted}.")
        {
            Test = $"(uintptr_t){made.Name} % {wanted} != 0",
        };
}
