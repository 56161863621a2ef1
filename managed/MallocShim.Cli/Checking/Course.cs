namespace MallocShim.Cli.Checking;

/// <summary>Where an allocator's blocks must lie. <c>driver.h</c> has the same numbers.</summary>
internal enum HeapSource
{
    /// <summary>Wherever its own code says: at the break, in an array, or in mappings.</summary>
    Own,

    /// <summary>Below the break of the kit's <c>memlib</c>.</summary>
    Kit,

    /// <summary>In the memory that its initialiser is given.</summary>
    Given,
}

/// <summary>What a course gives its students, and what it asks of them. docs/check.md has the same table.</summary>
/// <param name="Heap">Where the memory comes from.</param>
/// <param name="LargestRequest">
/// The most that its own programs ask for. No larger request is held against anyone.
/// </param>
/// <param name="SourceName">What it calls the file that is handed in.</param>
internal sealed record Course(HeapSource Heap, long LargestRequest, string SourceName)
{
    // The largest request in the malloc lab's traces is about this.
    private const long LargestTraced = 600 << 10;

    /// <summary>Duke's ECE 650: a heap on <c>sbrk</c> that reuses, splits and merges.</summary>
    public static readonly Course Duke =
        new(HeapSource.Own, 64 << 10, "my_malloc.c") { HasPlacementRules = true, IsRoomy = true };

    /// <summary>Rutgers' CS 214: the same in one array.</summary>
    public static readonly Course Rutgers = new(HeapSource.Own, 10_000, "mymalloc.c") { HasPlacementRules = true };

    /// <summary>CS:APP's malloc lab.</summary>
    public static readonly Course MallocLab = new(HeapSource.Kit, LargestTraced, "mm.c")
    {
        Alignment = 8,
        IsRoomy = true,
        Duties = Duties.ReallocOfNull | Duties.Restart | Duties.Exhaustion,
    };

    /// <summary>Utah's CS 4400: the malloc lab on whole pages.</summary>
    public static readonly Course Utah =
        MallocLab with { Heap = HeapSource.Own, Alignment = 16, Duties = Duties.Restart, Adapter = "mem_map.c" };

    /// <summary>MIT's 6.172, whose makefile turns assertions off.</summary>
    public static readonly Course Mit = MallocLab with
    {
        SourceName = "allocator.c",
        Duties = Duties.Restart | Duties.Exhaustion,
        Adapter = "my_heap.c",
        Flags = ["-DNDEBUG"],
    };

    /// <summary>Stanford's CS107.</summary>
    public static readonly Course Stanford = MallocLab with
    {
        Heap = HeapSource.Given,
        SourceName = "explicit.c",
        Duties = Duties.ReallocOfNull | Duties.Restart,
    };

    /// <summary>Georgia Tech's CS 2110.</summary>
    public static readonly Course GeorgiaTech =
        new(HeapSource.Kit, 4096, "my_malloc.c") { Duties = Duties.ReallocOfNull, Adapter = "my_sbrk.c" };

    /// <summary>Stony Brook's CSE 320, whose tests ask for more than the heap has.</summary>
    public static readonly Course StonyBrook = new(HeapSource.Kit, 256 << 10, "sfmm.c")
    {
        Alignment = 8,
        Adapter = "sf_mem.c",
        HeapAddress = 0x5000_0000_0000,
    };

    /// <summary>C's own <c>malloc</c>, on any memory.</summary>
    public static readonly Course Libc =
        new(HeapSource.Own, LargestTraced, "malloc.c") { Alignment = 16, Duties = Duties.ReallocOfNull };

    /// <summary>Some other course, of which nothing but safety can be asked.</summary>
    public static readonly Course Unknown = new(HeapSource.Own, 64 << 10, "mm_alloc.c");

    /// <summary>Where the kit's heap lies. Many solutions of the malloc lab keep an address in 4 bytes.</summary>
    public long HeapAddress { get; init; } = 0x5000_0000;

    public int Alignment { get; init; } = 1;

    /// <summary>Whether it says where blocks go.</summary>
    public bool HasPlacementRules { get; init; }

    /// <summary>Whether its programs need a heap of many MiB, so that an earlier NULL is a fault.</summary>
    public bool IsRoomy { get; init; }

    public Duties Duties { get; init; }

    /// <summary>The file in <c>Kit/</c> that stands in for its kit. It is compiled with the student's code.</summary>
    public string? Adapter { get; init; }

    /// <summary>For the compiler.</summary>
    public string[] Flags { get; init; } = [];
}

/// <summary>What a course asks for beyond ordinary calls.</summary>
[Flags]
internal enum Duties
{
    None = 0,

    /// <summary><c>realloc(NULL, n)</c> allocates.</summary>
    ReallocOfNull = 1,

    /// <summary>After the heap is reset, the initialiser starts afresh.</summary>
    Restart = 2,

    /// <summary>When the kit refuses more memory, a request gives NULL.</summary>
    Exhaustion = 4,
}
