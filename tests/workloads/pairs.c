/* pairs LIVE ROUNDS SMALLEST
 * Each round allocates so many blocks, in eight sizes 16 bytes apart from the smallest up, and then frees them, oldest
 * first. It is the loop in which the instructions for a malloc and a free are counted. */
#include "workload.h"

int main(int argc, char **argv)
{
    long live = argc == 4 ? atol(argv[1]) : 0, smallest = argc == 4 ? atol(argv[3]) : 0;
    void **blocks = live > 0 ? malloc(live * sizeof *blocks) : NULL;
    if (blocks == NULL) {
        fprintf(stderr, "usage: %s LIVE ROUNDS SMALLEST\n", argv[0]);
        return 2;
    }

    for (long rounds = atol(argv[2]); rounds > 0; rounds--) {
        for (long i = 0; i < live; i++) {
            blocks[i] = malloc(smallest + i % 8 * 16);
            *(char *)blocks[i] = 1;
        }
        for (long i = 0; i < live; i++)
            free(blocks[i]);
    }
}
