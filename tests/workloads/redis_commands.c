/* redis_commands delete|evict MEBIBYTES SMALLEST LARGEST
 * Writes commands for `redis-cli --pipe`. They replace a cache of so many MiB over and over, while the mean size of its
 * values doubles from the smallest to the largest, and halves again. With "delete" they delete keys at random. With
 * "evict" they leave that to the server, and read some older keys, which therefore stay longer. */
#include "workload.h"

enum { MOST_KEYS = 1 << 22, KEY_OVERHEAD = 64 };

static struct entry {
    uint32_t key, size;
} entries[MOST_KEYS];
static uint32_t count, next_key;
static size_t capacity, held;
static uint64_t state = 1;
static int deletes;
static char *filler;

static void start_command(int words, const char *name, uint32_t key)
{
    printf("*%d\r\n$3\r\n%s\r\n$10\r\nk%09u\r\n", words, name, key);
}

static void turn_over(uint32_t mean)
{
    for (size_t added = 0; added < capacity;) {
        struct entry entry = {next_key++, mean - mean / 4 + random_below(&state, mean / 2)};
        start_command(3, "SET", entry.key);
        printf("$%u\r\n%.*s\r\n", entry.size, (int)entry.size, filler);
        entries[count++] = entry;
        added += entry.size + KEY_OVERHEAD;
        held += entry.size + KEY_OVERHEAD;

        while (held > capacity) {
            struct entry *chosen = entries + random_below(&state, count);
            start_command(2, deletes ? "DEL" : "GET", chosen->key);
            held -= chosen->size + KEY_OVERHEAD;
            *chosen = entries[--count];
        }
    }
}

int main(int argc, char **argv)
{
    if (argc != 5 || atol(argv[2]) < 1 || atol(argv[2]) > 256 || atol(argv[3]) < 2 || atol(argv[4]) < atol(argv[3])) {
        fprintf(stderr, "usage: %s delete|evict MEBIBYTES SMALLEST LARGEST\n", argv[0]);
        return 2;
    }
    deletes = strcmp(argv[1], "delete") == 0;
    capacity = (size_t)atol(argv[2]) << 20;
    uint32_t smallest = atol(argv[3]), largest = atol(argv[4]);
    filler = memset(malloc(2 * largest), 'v', 2 * largest);

    for (uint32_t mean = smallest; mean < largest; mean *= 2)
        turn_over(mean);
    for (uint32_t mean = largest; mean > smallest; mean /= 2)
        turn_over(mean);
    turn_over(smallest);
}
