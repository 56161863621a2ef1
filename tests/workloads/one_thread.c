/* Patterns of malloc and free in one thread. */
#include "pattern.h"

static uint64_t seed = 1;

/* Batches of 16 to 16,384 small blocks, freed oldest first or newest first. */
static void batches(void)
{
    static void *blocks[1 << 14];
    uint64_t random = seed;
    for (long total = 0; total < 30000000;) {
        uint32_t count = 16u << random_below(&random, 11), backwards = random_below(&random, 2);
        for (int repeat = 0; repeat < (1 << 14) / (int)count; repeat++, total += count) {
            for (uint32_t i = 0; i < count; i++)
                blocks[i] = create(small_size(&random, 256));
            for (uint32_t i = 0; i < count; i++)
                destroy(blocks[backwards ? count - 1 - i : i]);
        }
    }
}

static void replace_at_random(uint32_t live, long steps, size_t (*draw_size)(uint64_t *))
{
    uint64_t random = seed;
    void **blocks = malloc(live * sizeof *blocks);
    for (uint32_t i = 0; i < live; i++)
        blocks[i] = create(draw_size(&random));
    for (long step = 0; step < steps; step++) {
        void **slot = &blocks[random_below(&random, live)];
        destroy(*slot);
        *slot = create(draw_size(&random));
    }
}

static size_t up_to_512(uint64_t *random) { return small_size(random, 512); }

static size_t from_1_to_32_kib(uint64_t *random) { return 1024 + random_below(random, 31 * 1024); }

static void replace(void) { replace_at_random(600000, 5000000, up_to_512); }

static void medium(void) { replace_at_random(4000, 8000000, from_1_to_32_kib); }

/* A few live buffers of 1 to 12 MiB, each filled. */
static void buffers(void)
{
    void *live[8] = {0};
    for (int step = 0; step < 600; step++) {
        void **slot = &live[random_below(&seed, 8)];
        size_t size = (1 << 20) + random_below(&seed, 11 << 20);
        free(*slot);
        *slot = memset(malloc(size), step, size);
    }
}

/* Many arrays grow side by side, some by half and some by just what is added, and each is dropped at its own size. */
static void grow(void)
{
    static struct array {
        char *bytes;
        size_t length, capacity, final_length;
    } arrays[200];

    for (long step = 0; step < 12000000; step++) {
        uint32_t index = random_below(&seed, 200);
        struct array *array = &arrays[index];
        if (array->length >= array->final_length) {
            free(array->bytes);
            *array = (struct array){.final_length = (size_t)64 << random_below(&seed, 6 + index % 11)};
        }

        size_t added = 8 + array->length / 256;
        if (array->length + added > array->capacity) {
            array->capacity = array->length + added + (index % 2 ? array->length / 2 : 0);
            array->bytes = realloc(array->bytes, array->capacity);
        }
        memset(array->bytes + array->length, 1, added);
        array->length += added;
    }
}

struct node {
    struct node *left, *right;
    char *label;
};

static struct node *build_tree(int depth)
{
    struct node *node = malloc(sizeof *node);
    node->label = depth % 3 == 1 ? create(small_size(&seed, 100)) : NULL;
    node->left = depth > 0 ? build_tree(depth - 1) : NULL;
    node->right = depth > 0 ? build_tree(depth - 1) : NULL;
    return node;
}

static long count_nodes(const struct node *node)
{
    return node ? 1 + count_nodes(node->left) + count_nodes(node->right) : 0;
}

static void free_tree(struct node *node)
{
    if (node == NULL)
        return;
    free_tree(node->left);
    free_tree(node->right);
    destroy(node->label);
    free(node);
}

/* Trees of many depths are built, walked and freed, beside one that stays. */
static void trees(void)
{
    struct node *lasting = build_tree(18);
    long nodes = 0;
    for (int depth = 4; depth <= 19; depth += 3) {
        for (int i = 0; i < 1 << (21 - depth); i++) {
            struct node *tree = build_tree(depth);
            nodes += count_nodes(tree);
            free_tree(tree);
        }
    }
    printf("%ld\n", nodes + count_nodes(lasting));
}

/* Blocks are freed in a shuffled order, as when a hash table goes. Then a list is built, and walked again and again. */
static void walk(void)
{
    enum { COUNT = 600000 };
    void **blocks = malloc(COUNT * sizeof *blocks);
    for (uint32_t i = 0; i < COUNT; i++)
        blocks[i] = create(48);
    for (uint32_t left = COUNT; left > COUNT / 50; left--) {
        void **chosen = &blocks[random_below(&seed, left)];
        destroy(*chosen);
        *chosen = blocks[left - 1];
    }

    struct node *first = NULL, **link = &first;
    for (uint32_t i = 0; i < COUNT; i++, link = &(*link)->right)
        *link = calloc(1, 48);
    long nodes = 0;
    for (int round = 0; round < 30; round++) {
        for (struct node *volatile node = first; node != NULL; node = node->right)
            nodes++;
    }
    printf("%ld\n", nodes);
}

int main(int argc, char **argv)
{
    static const struct pattern patterns[] = {
        {"batches", batches}, {"replace", replace}, {"medium", medium}, {"buffers", buffers},
        {"realloc", grow},    {"trees", trees},     {"walk", walk},     {0}};
    return run_pattern(patterns, argc, argv);
}
