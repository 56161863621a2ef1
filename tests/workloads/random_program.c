/* random_program SEED [-v]
 * Makes a program from a seed, runs it, and reports what memory it took. The program has a few groups of blocks, and
 * takes a few steps, each of which does something to one group. -v describes the steps. */
#define _GNU_SOURCE
#include "workload.h"

#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

enum { KIB = 1024, MIB = KIB * KIB, GROUPS = 3, MOST_BLOCKS = 1 << 20, MOST_LIVE = 256 * MIB, FILL = 0x5A };

struct block {
    unsigned char *bytes;
    uint32_t size, written_every;
};

/* What a step's new blocks are like. */
struct kind {
    uint32_t smallest, largest, written_every, alignment;
    int is_zeroed;
};

/* Its table is mapped, so that only the blocks are the allocator's. */
static struct group {
    struct block *blocks;
    size_t count, bytes;
} groups[GROUPS];

static uint64_t state;
static int is_verbose;

#define ONE_OF(...) ((const uint32_t[]){__VA_ARGS__})[random_below(&state, sizeof((uint32_t[]){__VA_ARGS__}) / 4)]
#define DESCRIBE(...) (is_verbose ? (void)fprintf(stderr, __VA_ARGS__) : (void)0)

static void require(int holds, const char *what)
{
    if (!holds) {
        fprintf(stderr, "%s\n", what);
        exit(1);
    }
}

static double resident_mebibytes(void)
{
    char text[4096] = {0};
    int file = open("/proc/self/status", O_RDONLY);
    require(read(file, text, sizeof text - 1) > 0, "the status cannot be read");
    close(file);
    return atof(strstr(text, "RssAnon:") + strlen("RssAnon:")) / KIB;
}

static int count_mappings(void)
{
    int count = 0;
    FILE *maps = fopen("/proc/self/maps", "r");
    for (int letter; (letter = getc(maps)) != EOF;)
        count += letter == '\n';
    fclose(maps);
    return count;
}

/* Only blocks of many pages are ever left mostly unwritten, or widely aligned. */
static struct kind draw_kind(int least_doublings, int most_doublings)
{
    uint32_t base = 1u << (least_doublings + random_below(&state, most_doublings - least_doublings + 1));
    struct kind kind = {.largest = base + random_below(&state, base), .is_zeroed = ONE_OF(0, 0, 0, 1)};
    kind.smallest = kind.largest / ONE_OF(1, 2, 2, 16) + 1;
    kind.largest++;
    kind.written_every = base < 32 * KIB ? 1 : ONE_OF(1, 1, 1, 512 * KIB, UINT32_MAX);
    kind.alignment = kind.is_zeroed ? 0 : ONE_OF(0, 0, 0, 0, 0, 64, base < 32 * KIB ? 0 : 64 * KIB);
    DESCRIBE(" [%u to %u bytes%s%s, aligned to %u]", kind.smallest, kind.largest, kind.is_zeroed ? ", zeroed" : "",
             kind.written_every != 1 ? ", sparse" : "", kind.alignment);
    return kind;
}

static struct kind any_kind(void) { return draw_kind(4, 24); }

static void write_to(struct block *block, size_t from)
{
    if (block->written_every == 1)
        memset(block->bytes + from, FILL, block->size - from);
    for (; block->written_every != 1 && from < block->size; from += block->written_every)
        block->bytes[from] = FILL;
}

static struct block allocate(struct kind kind)
{
    uint32_t size = kind.smallest + random_below(&state, kind.largest - kind.smallest + 1);
    struct block block = {.size = size, .written_every = kind.written_every};
    block.bytes = kind.is_zeroed ? calloc(1, size) : kind.alignment ? memalign(kind.alignment, size) : malloc(size);
    require(block.bytes != NULL, "a request was refused");
    require(!kind.is_zeroed || (block.bytes[0] | block.bytes[size / 2] | block.bytes[size - 1]) == 0,
            "calloc is dirty");
    write_to(&block, 0);
    return block;
}

static void release(struct block block)
{
    require(block.bytes[0] == FILL && (block.written_every != 1 || block.bytes[block.size - 1] == FILL),
            "a block was damaged");
    free(block.bytes);
}

static size_t live_bytes(void) { return groups[0].bytes + groups[1].bytes + groups[2].bytes; }

static int has_room(struct group *group) { return group->count < MOST_BLOCKS && live_bytes() < MOST_LIVE; }

static uint32_t add(struct group *group, struct kind kind)
{
    struct block block = group->blocks[group->count++] = allocate(kind);
    group->bytes += block.size;
    return block.size;
}

static void evict(struct group *group)
{
    struct block *victim = group->blocks + random_below(&state, group->count);
    group->bytes -= victim->size;
    release(*victim);
    *victim = group->blocks[--group->count];
}

static void resize(struct group *group, struct block *block, uint32_t size)
{
    uint32_t old_size = block->size;
    require((block->bytes = realloc(block->bytes, block->size = size)) != NULL, "realloc was refused");
    group->bytes += (size_t)size - old_size;
    if (size > old_size)
        write_to(block, old_size);
}

static void load(struct group *group)
{
    DESCRIBE("load");
    struct kind kind = any_kind();
    for (size_t goal = group->bytes + ONE_OF(12, 40, 80) * (size_t)MIB; group->bytes < goal && has_room(group);)
        add(group, kind);
}

static void thin_out(struct group *group)
{
    uint32_t per_thousand_kept = ONE_OF(0, 0, 5, 60, 400), order = ONE_OF(0, 1, 2);
    DESCRIBE("keep %u in 1000, freeing %s", per_thousand_kept, order == 0 ? "at random" : order == 1 ? "up" : "down");
    for (size_t kept = group->count * per_thousand_kept / 1000; order == 0 && group->count > kept;)
        evict(group);
    if (order == 0)
        return;

    size_t kept = 0;
    for (size_t i = 0; i < group->count; i++) {
        struct block *block = group->blocks + (order == 1 ? i : group->count - 1 - i);
        if (random_below(&state, 1000) >= per_thousand_kept) {
            release(*block);
            group->bytes -= block->size;
            block->size = 0;
        }
    }
    for (size_t i = 0; i < group->count; i++) {
        if (group->blocks[i].size != 0)
            group->blocks[kept++] = group->blocks[i];
    }
    group->count = kept;
}

/* The group is a cache, whose contents are replaced by blocks of another kind. */
static void turn_over(struct group *group)
{
    DESCRIBE("turn over");
    struct kind kind = any_kind();
    size_t capacity = group->bytes > 24 * MIB ? group->bytes : 24 * MIB;
    for (size_t added = 0, calls = 0; added < capacity && calls < MOST_BLOCKS; calls++) {
        while (group->bytes > capacity || group->count == MOST_BLOCKS)
            evict(group);
        added += add(group, kind);
    }
}

static void resize_some(struct group *group)
{
    uint32_t percent = ONE_OF(2, 65, 120, 250);
    DESCRIBE("resize a third to %u%%", percent);
    for (size_t i = 0; i < group->count && live_bytes() < MOST_LIVE; i++) {
        if (random_below(&state, 3) == 0)
            resize(group, group->blocks + i, (uint64_t)group->blocks[i].size * percent / 100 + 1);
    }
}

/* As a reader does that makes room for the most that could come, and gives back what did not. */
static void reserve_and_cut(struct group *group)
{
    DESCRIBE("reserve and cut");
    struct kind kind = draw_kind(5, 12);
    uint32_t reserve = ONE_OF(100 * KIB, 2 * MIB, 7 * MIB);
    for (int i = 0; i < 3000 && has_room(group); i++) {
        add(group, kind);
        struct block *block = group->blocks + group->count - 1;
        require((block->bytes = realloc(realloc(block->bytes, reserve), block->size)) != NULL, "realloc was refused");
    }
}

/* Each job fills a scratch buffer, and leaves a result behind. */
static void run_jobs_with_results(struct group *group)
{
    DESCRIBE("jobs with results");
    struct kind scratch = draw_kind(18, 24), result = draw_kind(16, 24);
    scratch.written_every = 1;
    for (int job = 0; job < 12 && has_room(group); job++) {
        release(allocate(scratch));
        add(group, result);
    }
}

static void run_jobs(struct group *unused)
{
    (void)unused;
    static struct block batch[4096];
    uint32_t most = ONE_OF(1, 20, 4096), wipes = ONE_OF(0, 0, 1), trims = ONE_OF(0, 0, 0, 1);
    DESCRIBE("jobs of up to %u blocks%s%s", most, wipes ? ", wiped" : "", trims ? ", with trims" : "");
    struct kind kind = any_kind();
    for (size_t total = 0, calls = 0, jobs = 0; total < 384 * MIB && calls < MOST_BLOCKS; jobs++) {
        uint32_t count = 0;
        for (size_t start = total; count < most && total < start + 40 * MIB; calls++, count++)
            total += (batch[count] = allocate(kind)).size;
        for (struct block *block = batch; block < batch + count; block++) {
            if (wipes && block->written_every == 1)
                explicit_bzero(block->bytes, block->size);
            free(block->bytes);
        }
        if (trims && jobs < 40)
            malloc_trim(0);
    }
}

static void *take_step(void *is_first)
{
    static void (*const steps[])(struct group *) = {
        load,      load,        thin_out,        thin_out, thin_out, turn_over,
        turn_over, resize_some, reserve_and_cut, run_jobs, run_jobs, run_jobs_with_results};
    uint32_t group = is_first ? 0 : ONE_OF(0, 0, 0, 1, 1, 2);
    DESCRIBE("group %u: ", group);
    steps[is_first ? 0 : random_below(&state, sizeof steps / sizeof *steps)](groups + group);
    DESCRIBE(" -> %zu MiB live, %.0f resident\n", live_bytes() / MIB, resident_mebibytes());
    return NULL;
}

int main(int argc, char **argv)
{
    if (argc < 2 || atol(argv[1]) < 1) {
        fprintf(stderr, "usage: %s SEED [-v]\n", argv[0]);
        return 2;
    }
    state = atol(argv[1]) * 0xD1342543DE82EF95u;
    is_verbose = argc > 2;
    size_t table_size = GROUPS * MOST_BLOCKS * sizeof(struct block);
    struct block *table = mmap(NULL, table_size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (int i = 0; i < GROUPS; i++)
        groups[i].blocks = table + i * MOST_BLOCKS;

    take_step(&state);
    for (int steps = 3 + random_below(&state, 6); steps > 0; steps--) {
        pthread_t thread;
        if (ONE_OF(0, 0, 0, 1)) {
            DESCRIBE("in another thread, ");
            require(pthread_create(&thread, NULL, take_step, NULL) == 0, "no thread can start");
            pthread_join(thread, NULL);
        } else {
            take_step(NULL);
        }
    }

    munmap(table, table_size);
    report("idle", resident_mebibytes());
    malloc_trim(0);
    report("trimmed", resident_mebibytes());
    report("mappings", count_mappings());
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    report("peak", (double)usage.ru_maxrss / KIB);
    report("faults", (double)usage.ru_minflt);
}
