/* Eight threads pass blocks to each other through a shared table, resize them, fork, come and go. Every block's
 * contents are checked whenever it changes hands. Meanwhile the library's clock races ahead, sizes drift, and blocks
 * lie at multiples of 32 GiB from each other. STRESS_SECONDS sets how long it runs. */
#include "far_addresses.h"
#include "libc_probe.h"
#include "test_clock.h"

#include <semaphore.h>

enum { THREADS = 8, SHARED_SLOTS = 4096, OWN_SLOTS = 2048, STEPS_PER_LIFE = 30000 };

struct block {
    size_t size;
    unsigned char value, bytes[];
};

static struct block *_Atomic shared[SHARED_SLOTS];
static time_t deadline;
static _Atomic int is_ending;
static _Atomic uintptr_t busy_address;

static struct life {
    uint64_t random;
    sem_t is_over;
} lives[THREADS];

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

static void *live_detached(void *life)
{
    CHECK(pthread_detach(pthread_self()) == 0);
    live_one_life(&((struct life *)life)->random);
    CHECK(sem_post(&((struct life *)life)->is_over) == 0);
    return NULL;
}

/* A detached thread is still ending while the next one starts. */
static void *live_many_lives(void *argument)
{
    struct life *life = argument;
    do {
        if (next_random(&life->random) % 2 == 0) {
            join_thread(start_thread(live_one_life, &life->random));
        } else {
            start_thread(live_detached, life);
            CHECK(sem_wait(&life->is_over) == 0);
        }
    } while (time(NULL) < deadline);
    return NULL;
}

/* Small steps let caches fill and fall idle. About 30 times a second, a leap ends up to a few periods at once. */
static void *drive_the_clock(void *unused)
{
    for (uint64_t random = 1; !is_ending; usleep(1000))
        test_milliseconds += next_random(&random) % (next_random(&random) % 32 == 0 ? 12000 : 8);
    return unused;
}

/* Keeps making and dissolving slabs in one place, and says where. */
static void *replace_busy_blocks(void *unused)
{
    for (uint64_t random = 1; !is_ending;) {
        int is_small = next_random(&random) % 4 == 0;
        size_t size = is_small ? 16 + next_random(&random) % (8 * KIB) : 130 * KIB + next_random(&random) % (256 * KIB);
        for (int i = 0; i < 5000; i++) {
            void *block = malloc(size);
            CHECK(block != NULL);
            atomic_store_explicit(&busy_address, (uintptr_t)block, memory_order_relaxed);
            free(block);
        }
    }
    return unused;
}

/* Holds a cache whose sizes drift, so that slabs keep becoming hosts and ending. Some of its blocks change hands. */
static void *drift_sizes(void *unused)
{
    enum { CAPACITY = 12 * MIB, MOST = CAPACITY / sizeof(struct block) };
    struct block **held = calloc(MOST, sizeof *held);
    size_t count = 0, bytes = 0;
    for (uint64_t random = 1; !is_ending;) {
        size_t mean = (size_t)48 << next_random(&random) % 8;
        for (size_t added = 0; added < CAPACITY && !is_ending; count++) {
            while (bytes > CAPACITY) {
                struct block **victim = &held[next_random(&random) % count], *block = checked(*victim);
                bytes -= block->size;
                *victim = held[--count];
                uint32_t place = next_random(&random) % (8 * SHARED_SLOTS);
                free(place < SHARED_SLOTS ? checked(atomic_exchange(&shared[place], block)) : block);
            }
            size_t size = mean / 2 + next_random(&random) % mean;
            held[count] = fill(malloc(size), size, &random);
            added += size, bytes += size;
        }
    }
    while (count != 0)
        free(checked(held[--count]));
    free(held);
    return unused;
}

/* Measures, resizes and frees a large block that shares its place in the map of granules with a busy one. Only its
 * first and last bytes are touched. Returns whether it fell in that place. */
static int use_a_far_block(void)
{
    /* It is no multiple of a huge page, which Linux would align, and it leaves room for glibc's header. */
    size_t length = 96 * MIB + getpagesize(), size = length - 64;
    char *gap = open_far_gap(busy_address, length), *block = malloc(size);
    CHECK(block != NULL);
    int is_in_place = (uintptr_t)block - (uintptr_t)gap < 64;
    size_t usable = malloc_usable_size(block);
    CHECK(usable >= size);

    block[0] = block[size - 1] = 'f';
    for (int round = 0; round < 20; round++) {
        for (int i = 0; i < 200; i++)
            CHECK(malloc_usable_size(block) == usable);
        CHECK((block = realloc(block, size + round % 2)) != NULL && block[0] == 'f' && block[size - 1] == 'f');
        usable = malloc_usable_size(block);
    }
    free(block);
    close_empty_gaps();
    return is_in_place;
}

static void *use_far_blocks(void *unused)
{
    while (!is_ending)
        use_a_far_block();
    return unused;
}

/* A heap whose break is blocked goes on in a range of 64 MiB. This puts that range a multiple of the wrap from the
 * start of the break, so that slabs in the two share places in the map. */
static void spread_the_heap(void)
{
    size_t page = getpagesize();
    void *near = allocate_chain(12 * MIB, 200);
    uintptr_t start = (uintptr_t)near / page * page - 12 * MIB;

    /* The break is the first gap above the heap. On musl, sbrk does not show it. */
    char *wall = (char *)start + 12 * MIB;
    while (mmap(wall, page, PROT_NONE, RESERVED | MAP_FIXED_NOREPLACE, -1, 0) != wall)
        wall += page;
    open_far_gap(start - 8 * MIB, 72 * MIB);
    void *far = allocate_chain(12 * MIB, 200);
    CHECK(far >= (void *)far_regions && munmap(wall, page) == 0);
    free_chain(near);
    free_chain(far);
}

static void run_threads(void)
{
    deadline = time(NULL) + (getenv("STRESS_SECONDS") ? atoi(getenv("STRESS_SECONDS")) : 3);
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++) {
        lives[i].random = i + 1;
        CHECK(sem_init(&lives[i].is_over, 0, 0) == 0);
        threads[i] = start_thread(live_many_lives, &lives[i]);
    }
    for (int i = 0; i < THREADS; i++)
        join_thread(threads[i]);
}

/* The part that asks nothing of where blocks lie. */
SCENARIO(shared_blocks)
{
    run_threads();
    free_shared_blocks();
}

SCENARIO(stress)
{
    reserve_far_addresses();
    spread_the_heap();
    CHECK(use_a_far_block());

    pthread_t background[] = {start_thread(drive_the_clock, NULL), start_thread(replace_busy_blocks, NULL),
                              start_thread(use_far_blocks, NULL), start_thread(drift_sizes, NULL)};
    run_threads();
    is_ending = 1;
    for (size_t i = 0; i < sizeof background / sizeof *background; i++)
        join_thread(background[i]);

    free_shared_blocks();
    CHECK(mallinfo2().uordblks < MIB);
    CHECK(test_clock_was_read == is_ours());
}
