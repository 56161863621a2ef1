/* The baseline for memgrind: the same arena in plain C, with the same checks and the same interface. A header holds a
 * block's size, with its top bit set while the block is live. */
#include "mymalloc.h"

#include <stdint.h>
#include <string.h>

enum { HEADER = 2, LIVE = 0x8000 };
enum { SPAN = (MYMALLOC_ARENA_SIZE - MYMALLOC_LEAD) / MYMALLOC_ALIGNMENT * MYMALLOC_ALIGNMENT };

static size_t header_of(const unsigned char *block)
{
    uint16_t header;
    memcpy(&header, block, HEADER);
    return header;
}

static void set_header(unsigned char *block, size_t header) { memcpy(block, &(uint16_t){(uint16_t)header}, HEADER); }

void *mymalloc_arena_alloc(mymalloc_arena *arena, size_t size, const char *file, int line)
{
    unsigned char *block = arena->first_header, *end = block + SPAN;
    if (header_of(block) == 0)
        set_header(block, SPAN);

    size_t needed = (size + HEADER + MYMALLOC_ALIGNMENT - 1) / MYMALLOC_ALIGNMENT * MYMALLOC_ALIGNMENT;
    for (size_t header; size < SPAN && block < end; block += header & ~LIVE) {
        header = header_of(block);
        if ((header & LIVE) != 0 || header < needed)
            continue;
        if (header - needed >= HEADER)
            set_header(block + needed, header - needed);
        else
            needed = header;
        set_header(block, needed | LIVE);
        return block + HEADER;
    }
    fprintf(stderr, "malloc: Unable to allocate %zu bytes (%s:%d)\n", size, file, line);
    return NULL;
}

void mymalloc_arena_free(mymalloc_arena *arena, void *pointer, const char *file, int line)
{
    if (pointer == NULL)
        return;

    unsigned char *block = arena->first_header, *end = block + SPAN, *previous = NULL;
    for (; block < end && header_of(block) != 0 && block + HEADER < (unsigned char *)pointer;
         block += header_of(block) & ~LIVE)
        previous = block;
    if (block == end || block + HEADER != pointer || (header_of(block) & LIVE) == 0) {
        fprintf(stderr, "free: Inappropriate pointer (%s:%d)\n", file, line);
        return;
    }

    size_t size = header_of(block) & ~LIVE;
    if (block + size < end && (header_of(block + size) & LIVE) == 0)
        size += header_of(block + size);
    if (previous != NULL && (header_of(previous) & LIVE) == 0)
        set_header(previous, header_of(previous) + size);
    else
        set_header(block, size);
}

void mymalloc_arena_start(mymalloc_arena *arena) { (void)arena; }

void mymalloc_arena_finish(mymalloc_arena *arena) { arena->is_finished = 1; }
