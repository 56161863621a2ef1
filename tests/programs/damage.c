/* Each scenario overwrites part of a freed block, and then makes the call that must notice. It first prints the block's
 * start and end. GARBAGE says what is written, and HEAP whose block it is: malloc's, the course's or an own heap's. */
#include "libc_probe.h"

#include "my_malloc.h"

enum { WORD = 8, SMALL = 200 };

/* An own heap ignores mallopt, and would give the larger size a mapping. */
#define LARGE (is_set("HEAP", "own") ? 512 << 10 : 3 << 20)

static mallocshim_heap *own;
static void *(*take)(size_t) = malloc;
static void (*give)(void *) = free;

static void *take_own(size_t size) { return mallocshim_heap_alloc(own, size); }

static void give_own(void *block) { mallocshim_heap_free(own, block); }

static int is_set(const char *name, const char *value) { return strcmp(getenv(name), value) == 0; }

static void choose_heap(void)
{
    if (is_set("HEAP", "ff"))
        take = ff_malloc, give = ff_free;
    else if (is_set("HEAP", "bf"))
        take = bf_malloc, give = bf_free;
    else if (is_set("HEAP", "wf"))
        take = wf_malloc, give = wf_free;
    else if (is_set("HEAP", "nolock"))
        take = ts_malloc_nolock, give = ts_free_nolock;
    else if (is_set("HEAP", "own"))
        take = take_own, give = give_own, own = mallocshim_heap_create(NULL);
}

/* Three blocks that touch, between two that stay. The middle one is the victim. */
static char *before, *victim, *after, *end;

static void lay_out(size_t size)
{
    choose_heap();
    mallopt(M_MMAP_THRESHOLD, 32 << 20);
    mallopt(M_TRIM_THRESHOLD, 1 << 30);
    size_t stride = (size + WORD + 15) & ~(size_t)15;
    char *row[5] = {0};
    for (int touching = 1, tries = 0; touching < 5; tries++) {
        CHECK(tries < 1000);
        memmove(row, row + 1, 4 * sizeof *row);
        CHECK((row[4] = take(size)) != NULL);
        touching = (uintptr_t)row[4] - (uintptr_t)row[3] == stride ? touching + 1 : 1;
    }
    before = row[1], victim = row[2], after = row[3], end = after - WORD;

    char line[64];
    CHECK(write(STDOUT_FILENO, line, (size_t)snprintf(line, sizeof line, "%p\n%p\n", victim, end)) > 0);
}

static void free_victim(size_t size)
{
    lay_out(size);
    give(opaque(victim));
}

static void scribble(char *start, size_t length)
{
    uint64_t garbage = is_set("GARBAGE", "pointer") ? (uintptr_t)before : strtoull(getenv("GARBAGE"), NULL, 0);
    for (uint64_t *word = opaque(start); length != 0; length -= WORD, word++)
        *word = is_set("GARBAGE", "decrement") ? *word - 1 : is_set("GARBAGE", "text") ? 0x646c726f77206968 : garbage;
}

SCENARIO(links_first_word_then_reuse)
{
    free_victim(SMALL);
    scribble(victim, WORD);
    for (int i = 0; i < 100000; i++)
        take(SMALL);
}

SCENARIO(links_first_word_then_a_merge)
{
    free_victim(SMALL);
    scribble(victim, WORD);
    give(before);
}

SCENARIO(links_second_word_behind_a_newer_block)
{
    lay_out(SMALL);
    char *newer[3] = {take(SMALL), take(SMALL), take(SMALL)};
    give(opaque(victim));
    give(newer[1]);
    scribble(victim + WORD, WORD);
    give(after);
}

SCENARIO(tags_last_word)
{
    free_victim(SMALL);
    scribble(end - WORD, WORD);
    give(after);
}

SCENARIO(tags_whole_block)
{
    free_victim(SMALL);
    scribble(victim, (size_t)(end - victim));
    give(after);
}

SCENARIO(tags_header_by_an_overflow)
{
    free_victim(SMALL);
    scribble(victim - WORD, WORD);
    give(after);
}

SCENARIO(tree_children_then_a_search)
{
    free_victim(LARGE);
    scribble(victim, 2 * WORD);
    for (int i = 0; i < 20; i++)
        take(LARGE);
}

SCENARIO(tree_parent_then_a_merge)
{
    free_victim(LARGE);
    scribble(victim + 2 * WORD, WORD);
    give(before);
}

SCENARIO(tags_whole_large_block)
{
    free_victim(LARGE);
    scribble(victim, (size_t)(end - victim));
    give(after);
}

SCENARIO(trim_after_the_last_word)
{
    free_victim(LARGE);
    scribble(end - WORD, WORD);
    malloc_trim(0);
}

static void *give_victim(void *unused)
{
    give(opaque(victim));
    return unused;
}

static void damage_a_remote_free(ptrdiff_t offset)
{
    lay_out(SMALL);
    join_thread(start_thread(give_victim, NULL));
    scribble(victim + offset, WORD);
    take(SMALL);
}

SCENARIO(remote_first_word) { damage_a_remote_free(0); }

SCENARIO(remote_second_word) { damage_a_remote_free(WORD); }

SCENARIO(remote_header_by_an_overflow) { damage_a_remote_free(-WORD); }
