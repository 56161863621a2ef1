/* Bounds on the memory that the guard takes. MALLOCSHIM_LIMIT is 512M. */
#include "libc_probe.h"
#include "test_clock.h"

SCENARIO(it_reserves_no_addresses)
{
    for (int i = 0; i < 50000; i++)
        free(opaque(malloc(100)));
    CHECK(memory_figure("VmSize") < 32 * MIB);
}

SCENARIO(guarded_blocks_count_towards_the_limit)
{
    size_t count = 0;
    while (count < 1000 && opaque(malloc(MIB)) != NULL)
        count++;
    CHECK(count > 480 && count <= 512);
}

SCENARIO(it_gives_way_under_a_limit_that_is_set_later)
{
    CHECK(setrlimit(RLIMIT_DATA, &(struct rlimit){48 * MIB, 48 * MIB}) == 0);
    for (int round = 0; round < 3; round++) {
        free_chain(allocate_chain(24 * MIB, 1000));
        free_chain(allocate_chain(32 * MIB, 32 * MIB));
    }
}

SCENARIO(memory_that_was_freed_in_any_order_goes_back)
{
    enum { COUNT = 400000 };
    static void *blocks[COUNT];
    uint64_t seed = 1;
    for (int i = 0; i < COUNT; i++)
        blocks[i] = memset(malloc(256), 1, 256);
    for (int left = COUNT; left > 0; left--) {
        int chosen = next_random(&seed) % left;
        free(blocks[chosen]);
        blocks[chosen] = blocks[left - 1];
    }
    for (int tick = 0; tick < 120; tick++, test_milliseconds += 100)
        free_chain(allocate_chain(10 * KIB, 100));
    CHECK(resident() < 32 * MIB);
}
