/* requests fast|best-fit|first-fit BLOCKS one|mixed alone|after|turns|during frees|reset
 * Each request allocates so many blocks in an own heap and writes to them. It ends by freeing each, or by a reset.
 * A second thread never uses the heap, or has used it once, or serves every other batch of requests, or allocates a
 * block during each request. */
#include "workload.h"

#include <pthread.h>
#include <semaphore.h>

#include "mallocshim.h"

enum { MOST_BLOCKS = 100000, BATCH = 16 };

static mallocshim_heap *heap;
static void *blocks[MOST_BLOCKS], *helpers_block;
static uint32_t sizes[2 * MOST_BLOCKS];
static long count, requests;
static int resets, is_helped;
static double seconds;
static uint64_t state = 1;

static sem_t asked, done;
static void (*task)(void);

static void *help(void *unused)
{
    for (; sem_wait(&asked) == 0; sem_post(&done))
        task();
    return unused;
}

static void on_other_thread(void (*run)(void))
{
    task = run;
    sem_post(&asked);
    sem_wait(&done);
}

static void allocate_one(void) { helpers_block = mallocshim_heap_alloc(heap, 100); }

static void serve_request(void)
{
    const uint32_t *size = sizes + random_below(&state, MOST_BLOCKS);
    for (long i = 0; i < count; i++)
        *(char *)(blocks[i] = mallocshim_heap_alloc(heap, size[i])) = 1;
    if (resets) {
        mallocshim_heap_reset(heap);
    } else {
        for (long i = 0; i < count; i++)
            mallocshim_heap_free(heap, blocks[i]);
        mallocshim_heap_free(heap, helpers_block);
    }
    helpers_block = NULL;
}

/* The hand-over between the threads is not timed. */
static void serve_batch(void)
{
    if (is_helped)
        on_other_thread(allocate_one);
    int length = is_helped ? 1 : BATCH;
    double start = now();
    for (int i = 0; i < length; i++)
        serve_request();
    seconds += now() - start;
    requests += length;
}

int main(int argc, char **argv)
{
    count = argc == 6 ? atol(argv[2]) : 0;
    if (count <= 0 || count > MOST_BLOCKS) {
        fprintf(stderr, "usage: %s POLICY BLOCKS one|mixed alone|after|turns|during frees|reset\n", argv[0]);
        return 2;
    }

    mallocshim_heap_options options = {.struct_size = sizeof options, .policy = MALLOCSHIM_FAST};
    if (strcmp(argv[1], "fast") != 0)
        options.policy = strcmp(argv[1], "best-fit") == 0 ? MALLOCSHIM_BEST_FIT : MALLOCSHIM_FIRST_FIT;
    heap = mallocshim_heap_create(&options);
    resets = strcmp(argv[5], "reset") == 0;
    is_helped = strcmp(argv[4], "during") == 0;
    int takes_turns = strcmp(argv[4], "turns") == 0;

    /* Mixed sizes are of every magnitude up to 4 KiB, and differ from one request to the next. */
    for (long i = 0; i < 2 * MOST_BLOCKS; i++)
        sizes[i] = strcmp(argv[3], "one") == 0 ? 64 : 1 + random_below(&state, 16u << random_below(&state, 9));

    /* The thread exists in every case, since a process with one thread takes no locks. */
    pthread_t helper;
    sem_init(&asked, 0, 0);
    sem_init(&done, 0, 0);
    pthread_create(&helper, NULL, help, NULL);
    if (strcmp(argv[4], "after") == 0)
        on_other_thread(serve_batch);

    /* The first pass warms the heap up. */
    for (int pass = 0; pass < 2; pass++) {
        seconds = requests = 0;
        for (double end = now() + 0.02; now() < end;) {
            serve_batch();
            if (takes_turns)
                on_other_thread(serve_batch);
        }
    }
    report("microseconds", 1e6 * seconds / (double)requests);
}
