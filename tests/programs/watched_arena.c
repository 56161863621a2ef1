/* Known calls to a packed arena: 101 requests of one byte, of which a reset frees 50, and one of 100 bytes. */
#define MYMALLOC_ALIGNMENT 1
#include "mymalloc.h"

static void *volatile last;

__attribute__((noipa)) static void take_bytes(int count)
{
    while (count-- > 0)
        last = malloc(1);
}

int main(void)
{
    take_bytes(51);
    free(last);
    mymalloc_reset();
    for (int i = 0; i < 50; i++) {
        take_bytes(1);
        free(last);
    }
    last = malloc(100);
    free(last);
    return 0;
}
