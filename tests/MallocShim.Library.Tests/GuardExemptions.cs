namespace MallocShim.Library.Tests;

/// <summary>
/// The scenarios that assert more than standard behaviour, in a way that cannot hold while every block is checked.
/// None is exempt from the guard's sampling, or from the profile.
/// </summary>
internal static class GuardExemptions
{
    private const string ReadsFreed = "it reads a freed block, which the guard is there to catch";
    private const string CountsBlocks = "it expects the heap's figures to count blocks that the guard holds apart";
    private const string BoundsThePeak = "its bound on the peak is less than the pages of guarded blocks may waste";

    private static readonly Dictionary<string, string> s_underBoth = new()
    {
        ["mallopt_has_every_threads_blocks_filled"] = ReadsFreed,
        ["blocks_are_filled_with_MALLOC_PERTURB_"] = ReadsFreed,
        ["mallinfo_follows_the_heap"] = CountsBlocks,
        ["malloc_stats_writes_glibcs_lines_to_the_stream"] = CountsBlocks,
        ["malloc_info_has_glibcs_elements_in_order"] = CountsBlocks,
        ["no_block_under_8_mib_is_mapped_with_MALLOC_MMAP_THRESHOLD_"] = CountsBlocks,
        ["only_two_blocks_are_mapped_with_MALLOC_MMAP_MAX_"] = CountsBlocks,
        ["a_thread_that_only_frees_feeds_the_one_that_allocates"] = BoundsThePeak,
        ["the_blocks_of_an_idle_or_exited_owner_are_reused"] = BoundsThePeak,
        ["one_size_reuses_what_another_freed"] = BoundsThePeak,
        ["trim_releases_the_middle_of_the_heap"] = "it expects freed pages to stay until the trim",
        ["freed_memory_is_kept_with_MALLOC_TRIM_THRESHOLD_"] = "it expects freed pages to stay",
    };

    private static readonly Dictionary<string, string> s_underDebug = new(s_underBoth)
    {
        ["short_threads_that_allocate_in_destructors_leave_nothing_behind"] =
            "it expects freed blocks to be reused at once, and filled ones wait in the quarantine",
        ["trim_returns_the_blocks_of_an_idle_or_exited_owner"] = "its bound leaves no room for the quarantine",
        ["a_small_address_space_fills_and_recovers"] = "its bound leaves no room for the red zones of small blocks",
    };

    /// <summary>Ends the test without a verdict, if the scenario is exempt under this policy.</summary>
    public static void Apply(string scenario, string policy)
    {
        string? reason = policy switch
        {
            Preload.GuardEach => s_underBoth.GetValueOrDefault(scenario),
            Preload.Debug => s_underDebug.GetValueOrDefault(scenario),
            _ => null,
        };
        if (reason != null)
            Assert.Inconclusive(reason);
    }
}
