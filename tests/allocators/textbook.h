/* A student's allocator: every block in one list by address, with splitting and merging. The including file supplies
 * take_memory. Flags choose among the designs that a course allows, and -DFAULT=NAME plants a fault. */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum fault {
    NONE,
    CRASH,
    STACK_OVERFLOW,
    EXIT,
    LINK_LEFT_UNSET,
    HANG,
    OVERLAP,
    CHANGED_PAYLOAD,
    OUTSIDE_HEAP,
    STATIC_BLOCK,
    REFUSAL,
    SHORT_COPY,
    DIRTY_CALLOC,
    NO_REUSE,
    NO_SPLIT,
    NO_MERGE_WITH_PREVIOUS,
    NO_MERGE_WITH_NEXT,
    MERGE_ONE_SIDE,
    FIRST_FOR_BEST,
    BEST_STOPS_EARLY,
    SEGMENT_WITHOUT_HEADERS,
    FREE_WITHOUT_HEADERS,
    FREE_FORGETS_SPLITS,
    WRONG_LARGEST,
    WRONG_TOTAL,
    NO_LOCK,
    UNLOCKED_SBRK,
    FOREIGN_FREE_CRASHES,
    UNSPLIT_BLOCK_SHRINKS,
    READS_THROUGH_NULL,
    REFUSES_REALLOC,
    REALLOC_OF_NULL_CRASHES,
    KEEPS_OLD_HEAP,
    GIVES_MINUS_ONE,
};

#ifndef FAULT
#define FAULT NONE
#endif
#ifndef ALIGN
#define ALIGN 16
#endif
#ifndef PADDING /* More bytes in each header. */
#define PADDING 0
#endif
#ifndef LEAST_REST /* A hole is split if so many bytes of payload remain. It may use `size`, the request. */
#define LEAST_REST 16
#endif
#ifndef STEP /* The heap grows by at least this. */
#define STEP 0
#endif
#ifndef HANDS_OUT_TAIL
#define HANDS_OUT_TAIL false
#endif
#ifndef LAST_FREED_FIRST
#define LAST_FREED_FIRST false
#endif
#ifndef MERGES_LATE /* Only when nothing fits. */
#define MERGES_LATE false
#endif

enum fit { FIRST, BEST, WORST };

typedef struct block {
    size_t size;
    struct block *previous, *next;
    size_t freed_at; /* 0 while it is live. */
} block;

typedef struct {
    block *first, *last;
    size_t size, frees, split_bytes;
} heap;

#define HEADER (sizeof(block) + PADDING)

static void *take_memory(size_t size);

static bool planted(enum fault fault) { return fault == FAULT; }
static char *payload_of(block *owner) { return (char *)owner + HEADER; }
static block *block_of(void *payload) { return (block *)((char *)payload - HEADER); }

static void insert_after(heap *self, block *previous, block *fresh, size_t size)
{
    block *next = previous ? previous->next : NULL;
    *fresh = (block){size, previous, !next && planted(LINK_LEFT_UNSET) ? fresh->next : next, ++self->frees};
    *(previous ? &previous->next : &self->first) = fresh;
    *(fresh->next ? &fresh->next->previous : &self->last) = fresh;
}

static bool merge_with_next(heap *self, block *low)
{
    block *high = low ? low->next : NULL;
    if (!high || !low->freed_at || !high->freed_at || payload_of(low) + low->size != (char *)high)
        return false;
    low->size += HEADER + high->size;
    if (planted(HANG) && high->next && high->next->freed_at)
        high->next->next = low;
    low->next = high->next;
    if (planted(CRASH))
        low->next->previous = low; /* The line of the planted crash. */
    *(low->next ? &low->next->previous : &self->last) = low;
    return true;
}

static block *find(heap *self, size_t size, enum fit fit)
{
    block *chosen = NULL;
    for (block *each = self->first; each; each = each->next) {
        if (!each->freed_at || each->size < size)
            continue;
        /* An optimiser drops this read, since nothing comes of it. */
        if (planted(READS_THROUGH_NULL)) {
            size_t unused = chosen->size;
            (void)unused;
        }
        if (!chosen || (fit == BEST && each->size < chosen->size && !planted(FIRST_FOR_BEST)) ||
            (fit == WORST && each->size > chosen->size) ||
            (fit == FIRST && LAST_FREED_FIRST && each->freed_at > chosen->freed_at))
            chosen = each;
        if ((fit == FIRST && !LAST_FREED_FIRST) || (planted(BEST_STOPS_EARLY) && chosen->size < 2 * size))
            break;
    }
    return planted(NO_REUSE) ? NULL : chosen;
}

static block *grow(heap *self, size_t size)
{
    size_t step = STEP, taken = size + HEADER > step ? size + HEADER : step;
    block *fresh = take_memory(planted(OUTSIDE_HEAP) && size > 100 ? taken - ALIGN : taken);
    if (fresh) {
        insert_after(self, self->last, fresh, taken - HEADER);
        self->size += planted(SEGMENT_WITHOUT_HEADERS) ? taken - HEADER : taken;
        if (step > 0 && !planted(NO_REUSE) && merge_with_next(self, fresh->previous))
            fresh = self->last;
    }
    return fresh;
}

static block *split(heap *self, block *hole, size_t size)
{
    if (hole->size < size + HEADER + (LEAST_REST) || planted(NO_SPLIT)) {
        hole->size = planted(UNSPLIT_BLOCK_SHRINKS) ? size : hole->size;
        return hole;
    }
    size_t rest = hole->size - size - HEADER;
    self->split_bytes += rest;
    hole->size = HANDS_OUT_TAIL ? rest : size;
    insert_after(self, hole, (block *)(payload_of(hole) + hole->size), HANDS_OUT_TAIL ? size : rest);
    return HANDS_OUT_TAIL ? hole->next : hole;
}

static size_t depth_of(const block *each) { return each->freed_at ? 1 + depth_of(each) * depth_of(each) : 0; }

static void *allocate(heap *self, size_t size, enum fit fit)
{
    static _Alignas(16) char spare[64];
    if (planted(STATIC_BLOCK) && size <= sizeof spare && self->frees > 3)
        return spare;
    if (planted(REFUSAL) && size > 4096)
        return NULL;

    size = (size + ALIGN - 1) / ALIGN * ALIGN;
    block *chosen = find(self, size, fit);
    if (!chosen && MERGES_LATE) {
        for (block *each = self->first; each;)
            each = merge_with_next(self, each) ? each : each->next;
        chosen = find(self, size, fit);
    }
    if (!chosen && !(chosen = grow(self, size)))
        return NULL;
    chosen = split(self, chosen, size);
    if (!planted(OVERLAP) || !chosen->next)
        chosen->freed_at = 0;
    return payload_of(chosen);
}

static void release(heap *self, void *payload)
{
    block *freed = block_of(payload);
    freed->freed_at = ++self->frees;
    if (planted(CHANGED_PAYLOAD) && freed->next && freed->size > 200)
        payload_of(freed->next)[0] = 0;
    if (planted(STACK_OVERFLOW))
        freed->freed_at = depth_of(freed);
    if (planted(EXIT) && freed->size > 200) {
        puts("bad size");
        exit(3);
    }
    if (MERGES_LATE)
        return;

    bool has_merged = !planted(NO_MERGE_WITH_NEXT) && !planted(HANG) && merge_with_next(self, freed);
    if (!planted(NO_MERGE_WITH_PREVIOUS) && !(planted(MERGE_ONE_SIDE) && has_merged))
        merge_with_next(self, freed->previous);
}

static inline void *resize(heap *self, void *old, size_t size)
{
    if (!old && !planted(REALLOC_OF_NULL_CRASHES))
        return allocate(self, size, FIRST);
    if (planted(REFUSES_REALLOC) && size > 20000)
        return NULL;

    size_t old_size = block_of(old)->size;
    if (size <= old_size)
        return old;
    void *moved = allocate(self, size, FIRST);
    if (moved) {
        memcpy(moved, old, planted(SHORT_COPY) ? old_size - ALIGN : old_size);
        release(self, old);
    }
    return moved;
}

static inline void *allocate_zeroed(heap *self, size_t size)
{
    void *fresh = allocate(self, size, FIRST);
    return fresh && !planted(DIRTY_CALLOC) ? memset(fresh, 0, size) : fresh;
}
