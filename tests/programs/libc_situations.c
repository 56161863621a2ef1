/* Situations in which other allocators have failed their users. These run on glibc too. */
#include "libc_probe.h"

static void nothing(void) {}

static void allocate_a_little(void)
{
    free(memset(malloc(100), 1, 100));
    free(realloc(calloc(1, 100000), 200000));
}

/* Runs before every constructor but libc's and ours; in a static program, before ours too. */
static void *earliest_block;
static void before_constructors(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], "malloc_works_before_constructors_and_inside_atexit") == 0) {
        for (int i = 0; i < 40; i++)
            atexit(nothing);
        earliest_block = memset(malloc(100), 3, 100);
    }
    pthread_atfork(allocate_a_little, allocate_a_little, allocate_a_little);
}
__attribute__((section(".preinit_array"), used)) static void (*preinit)(int, char **) = before_constructors;

SCENARIO(malloc_works_before_constructors_and_inside_atexit)
{
    CHECK(is_filled(earliest_block, 100, 3));
    free(earliest_block);
    verify_heap();
}

static void *allocate_once(void *unused)
{
    allocate_a_little();
    return unused;
}

static void *allocate_forever(void *unused)
{
    for (;;)
        free_chain(allocate_chain(300000, 300));
    return unused;
}

static void allocate_in_threads(void)
{
    allocate_a_little();
    pthread_t first = start_thread(allocate_once, NULL), second = start_thread(allocate_once, NULL);
    join_thread(first);
    join_thread(second);
    verify_heap();
}

/* It ends by calling exit while the threads are still at work. */
SCENARIO(fork_while_threads_and_handlers_allocate)
{
    pthread_atfork(allocate_a_little, allocate_a_little, allocate_a_little);
    for (int i = 0; i < 3; i++)
        start_thread(allocate_forever, NULL);
    for (int i = 0; i < 40; i++)
        run_in_child(allocate_in_threads);
}

static pthread_key_t key;

/* The value counts the rounds of destructors left. An odd thread allocates only in the last. */
static void destructor(void *value)
{
    intptr_t rounds = (intptr_t)value >> 1, is_odd = (intptr_t)value & 1;
    if (!is_odd || rounds == 1)
        free_chain(allocate_chain(4000, 200));
    if (rounds > 1)
        pthread_setspecific(key, (char *)value - 2);
    else
        CHECK(strerror(9999) != NULL); /* glibc frees this text after the last destructor. */
}

static void *set_key(void *value) { return (void *)(intptr_t)pthread_setspecific(key, value); }

SCENARIO(short_threads_that_allocate_in_destructors_leave_nothing_behind)
{
    CHECK(pthread_key_create(&key, destructor) == 0);
    size_t settled = 0;
    for (int i = 0; i < 3000; i++) {
        join_thread(start_thread(set_key, (void *)(intptr_t)(2 * 4 + i % 2)));
        if (i == 200)
            settled = resident();
    }
    CHECK(!is_ours() || resident() < settled + MIB); /* glibc loses the cache of a thread that starts so late. */
    CHECK(resident() < settled + 8 * MIB);
    verify_heap();
}

SCENARIO(a_thread_that_only_frees_feeds_the_one_that_allocates)
{
    for (int round = 0; round < 30; round++)
        join_thread(start_thread(free_chain, allocate_chain(8 * MIB, 200)));
    CHECK(memory_figure("VmHWM") < 32 * MIB);
    verify_heap();
}

static void *_Atomic handed_over;

static void *allocate_and_leave(void *stay)
{
    handed_over = allocate_chain(64 * MIB, 200);
    while (stay != NULL)
        pause();
    return NULL;
}

static void free_another_threads_blocks(int owner_stays)
{
    handed_over = NULL;
    pthread_t owner = start_thread(allocate_and_leave, owner_stays ? &owner : NULL);
    while (handed_over == NULL)
        usleep(1000);
    if (!owner_stays)
        join_thread(owner);
    free_chain(handed_over);
}

SCENARIO(trim_returns_the_blocks_of_an_idle_or_exited_owner)
{
    for (int owner_stays = 0; owner_stays < 2; owner_stays++) {
        free_another_threads_blocks(owner_stays);
        malloc_trim(0);
        CHECK(resident() < 12 * MIB);
    }
    verify_heap();
}

SCENARIO(the_blocks_of_an_idle_or_exited_owner_are_reused)
{
    for (int owner_stays = 0; owner_stays < 2; owner_stays++) {
        free_another_threads_blocks(owner_stays);
        free_chain(allocate_chain(64 * MIB, 200));
    }
    CHECK(memory_figure("VmHWM") < 90 * MIB);
}

SCENARIO(one_size_reuses_what_another_freed)
{
    size_t sizes[] = {48, 1000, 20000, 300000, 200};
    for (int i = 0; i < 5; i++)
        free_chain(allocate_chain(48 * MIB, sizes[i]));
    CHECK(memory_figure("VmHWM") < 80 * MIB);
}

/* Linear time, shown without a clock: a move in place of the pages counts no fault, and a copy counts them all. */
SCENARIO(a_buffer_grown_by_small_steps_is_seldom_copied)
{
    size_t *buffer = NULL, copied = 0;
    long faults = page_faults();
    for (size_t count = 1; count <= 24 * MIB / 8; count++) {
        uintptr_t before = (uintptr_t)buffer;
        buffer = realloc(buffer, count * 8);
        copied += (uintptr_t)buffer != before ? count * 8 : 0;
        CHECK(copied < 20 * 24 * MIB);
        buffer[count - 1] = count;
        if (count % 1000 == 0)
            CHECK(malloc(40) != NULL);
    }
    for (size_t i = 0; i < 24 * MIB / 8; i++)
        CHECK(buffer[i] == i + 1);
    CHECK(page_faults() - faults < 4 * 6144);
}

SCENARIO(a_small_address_space_fills_and_recovers)
{
    struct rlimit limit;
    CHECK(getrlimit(RLIMIT_AS, &limit) == 0);
    if (limit.rlim_cur == RLIM_INFINITY) {
        limit.rlim_cur = 40 * MIB;
        CHECK(setrlimit(RLIMIT_AS, &limit) == 0);
        execl("/proc/self/exe", "limited", __func__, (char *)NULL);
    }

    size_t sizes[] = {1000, 2 * MIB, 100000, 64};
    for (int i = 0; i < 4; i++) {
        size_t total = 0;
        void *chain = NULL;
        for (void **block; (block = malloc(sizes[i])) != NULL; total += sizes[i]) {
            *block = chain;
            chain = block;
        }
        CHECK(errno == ENOMEM && total > 24 * MIB);
        free_chain(chain);
    }
    verify_heap();
}

SCENARIO(growth_goes_on_when_a_mapping_blocks_the_break)
{
    void *first = malloc(100), *above = (void *)(((uintptr_t)sbrk(0) + 128 * KIB) & ~(64 * KIB - 1));
    CHECK(mmap(above, 64 * KIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0) == above);
    free_chain(allocate_chain(150 * MIB, 3000));
    free(first);
    verify_heap();
}

SCENARIO(the_programs_own_bytes_from_sbrk_are_left_alone)
{
    void *theirs[20], *chains[20];
    for (int i = 0; i < 20; i++) {
        chains[i] = allocate_chain(MIB, 500);
        theirs[i] = memset(sbrk(4099), 9, 4099);
    }
    void *end = sbrk(0);
    for (int i = 0; i < 20; i++)
        free_chain(chains[i]);
    malloc_trim(0);
    free_chain(allocate_chain(10 * MIB, 700));

    for (int i = 0; i < 20; i++)
        CHECK(is_filled(theirs[i], 4099, 9));
    CHECK(sbrk(0) >= end);
    verify_heap();
}

static pthread_barrier_t all_allocated;

static void *allocate_lightly(void *unused)
{
    for (size_t size = 16; size <= 4096; size *= 2)
        memset(malloc(size), 1, size);
    memset(malloc(200000), 1, 100);
    pthread_barrier_wait(&all_allocated);
    pthread_barrier_wait(&all_allocated);
    return unused;
}

SCENARIO(many_light_threads_stay_small)
{
    pthread_barrier_init(&all_allocated, NULL, 201);
    for (int i = 0; i < 200; i++)
        start_thread(allocate_lightly, NULL);
    pthread_barrier_wait(&all_allocated);
    CHECK(resident() < 200 * 128 * KIB);
}
