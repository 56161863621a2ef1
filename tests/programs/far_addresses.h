/* Steers an allocator's next mapping to a multiple of 32 GiB from an address, which is where the map of granules wraps
 * around. Linux puts a mapping at the top of the highest gap that fits, so a gap opened in a large reserved range above
 * all later mappings attracts it. One thread at a time may use this. */
#ifndef FAR_ADDRESSES_H
#define FAR_ADDRESSES_H

#include "scenario.h"

#include <sys/mman.h>

#define WRAP (32 * GIB)

enum { FAR_REGIONS = 16, RESERVED = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE };

/* A region is two wraps long, so a gap may start anywhere in its first. It has at most one gap. */
static char *far_regions;
static struct gap {
    char *start;
    size_t length;
} far_gaps[FAR_REGIONS];

static void reserve_far_addresses(void)
{
    far_regions = mmap(NULL, FAR_REGIONS * 2 * WRAP, PROT_NONE, RESERVED, -1, 0);
    CHECK(far_regions != MAP_FAILED);
}

/* Any thread's mapping may have moved into a gap, which then stays open until it is empty again. */
static void close_empty_gaps(void)
{
    for (struct gap *gap = far_gaps; gap < far_gaps + FAR_REGIONS; gap++) {
        if (gap->start != NULL &&
            mmap(gap->start, gap->length, PROT_NONE, RESERVED | MAP_FIXED_NOREPLACE, -1, 0) == gap->start)
            gap->start = NULL;
    }
}

/* The one just above every open gap, or else the highest that has no gap; -1 if all have one. */
static int choose_far_region(void)
{
    int region = FAR_REGIONS - 1;
    while (region >= 0 && far_gaps[region].start != NULL)
        region--;
    while (far_gaps[FAR_REGIONS - 1].start == NULL && region > 0 && far_gaps[region - 1].start == NULL)
        region--;
    return region;
}

/* Opens a gap that starts at a multiple of the wrap from the page of an address. Gives its start, or NULL. */
static char *open_far_gap(uintptr_t address, size_t length)
{
    close_empty_gaps();
    int region = choose_far_region();
    if (region < 0)
        return NULL;

    char *base = far_regions + region * 2 * WRAP;
    char *start = base + (address - address % getpagesize() - (uintptr_t)base) % WRAP;
    CHECK(munmap(start, length) == 0);
    far_gaps[region] = (struct gap){start, length};
    return start;
}

#endif
