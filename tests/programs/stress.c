/* Eight threads pass blocks to each other through a shared table, resize them, fork, come and go. Every block's
 * contents are checked whenever it changes hands. STRESS_SECONDS sets how long it runs. */
#include "libc_probe.h"

#include <time.h>

enum { THREADS = 8, SHARED_SLOTS = 4096, OWN_SLOTS = 2048, STEPS_PER_LIFE = 30000 };

struct block {
    size_t size;
    unsigned char value, bytes[];
};

static struct block *_Atomic shared[SHARED_SLOTS];
static time_t deadline;

static size_t draw_size(uint64_t *random)
{
    uint32_t kind = next_random(random) % 2000;
    size_t limit = kind == 0 ? 3 * MIB : kind < 20 ? 200 * KIB : kind < 200 ? 8 * KIB : 300;
    return sizeof(struct block) + next_random(random) % limit;
}

static struct block *fill(struct block *block, size_t size, uint64_t *random)
{
    CHECK(is_aligned(block, 16));
    block->size = size;
    block->value = (unsigned char)next_random(random);
    memset(block->bytes, block->value, size - sizeof *block);
    return block;
}

static struct block *checked(struct block *block)
{
    CHECK(block == NULL || is_filled(block->bytes, block->size - sizeof *block, block->value));
    return block;
}

static struct block *create(uint64_t *random)
{
    size_t size = draw_size(random), alignment = (size_t)32 << next_random(random) % 10;
    uint32_t kind = next_random(random) % 16;
    struct block *block = kind == 0 ? memalign(alignment, size) : kind < 3 ? calloc(1, size) : malloc(size);
    CHECK(kind == 0 ? is_aligned(block, alignment) : kind >= 3 || is_filled(block, size, 0));
    CHECK(malloc_usable_size(block) >= size);
    return fill(block, size, random);
}

static struct block *resize(struct block *block, uint64_t *random)
{
    size_t size = draw_size(random);
    CHECK((block = realloc(block, size)) != NULL);
    block->size = size < block->size ? size : block->size;
    return fill(checked(block), size, random);
}

static void free_shared_blocks(void)
{
    uint64_t random = 1;
    for (int i = 0; i < SHARED_SLOTS; i++) {
        free(checked(shared[i]));
        free(create(&random));
    }
    verify_heap();
}

static void live_one_step(struct block **slot, uint64_t *random)
{
    uint32_t action = next_random(random) % 8;
    checked(*slot);
    if (action < 3) {
        *slot = atomic_exchange(&shared[next_random(random) % SHARED_SLOTS], *slot);
    } else if (action == 3 && *slot != NULL) {
        *slot = resize(*slot, random);
    } else {
        free(*slot);
        *slot = create(random);
    }
}

static void *live_one_life(void *seed)
{
    uint64_t random = *(uint64_t *)seed;
    struct block **own = calloc(OWN_SLOTS, sizeof *own);
    for (int step = 0; step < STEPS_PER_LIFE; step++) {
        live_one_step(&own[next_random(&random) % OWN_SLOTS], &random);
        uint32_t event = next_random(&random) % (4 * STEPS_PER_LIFE);
        if (event == 0)
            run_in_child(free_shared_blocks);
        else if (event == 1)
            malloc_trim(0);
        else if (event == 2)
            verify_heap();
        else if (event < 6)
            free_chain(allocate_chain(2 * MIB, draw_size(&random)));
    }
    for (int i = 0; i < OWN_SLOTS; i++)
        free(checked(own[i]));
    free(own);
    *(uint64_t *)seed = random;
    return NULL;
}

static void *live_many_lives(void *index)
{
    uint64_t random = (uintptr_t)index + 1;
    do
        join_thread(start_thread(live_one_life, &random));
    while (time(NULL) < deadline);
    return NULL;
}

SCENARIO(stress)
{
    deadline = time(NULL) + (getenv("STRESS_SECONDS") ? atoi(getenv("STRESS_SECONDS")) : 3);
    pthread_t threads[THREADS];
    for (uintptr_t i = 0; i < THREADS; i++)
        threads[i] = start_thread(live_many_lives, (void *)i);
    for (int i = 0; i < THREADS; i++)
        join_thread(threads[i]);

    free_shared_blocks();
    CHECK(mallinfo2().uordblks < MIB);
}
