/* Writes a pattern into each block, and notices when it changes. Of a large block, only both ends are used. */
#include "driver.h"

#include <string.h>

/* The period is prime, so that data moved by a header's size does not match itself. No byte is 0. */
enum { PERIOD = 251, END_BYTES = 64 << 10 };

static unsigned char pattern[PERIOD + END_BYTES];
static unsigned char zeros[END_BYTES];

void prepare_pattern(void)
{
    for (unsigned index = 0; index < sizeof pattern; index++)
        pattern[index] = 1 + index % PERIOD;
}

static const unsigned char *pattern_at(const struct call *call, size_t offset)
{
    return pattern + (call->block % PERIOD * 37 + offset) % PERIOD;
}

static size_t smaller(size_t one, size_t other) { return one < other ? one : other; }

static size_t last_part(const struct call *call) { return call->size - smaller(call->size, END_BYTES); }

static void compare(const unsigned char *block, size_t offset, const unsigned char *expected, size_t length,
                    enum ending otherwise)
{
    if (memcmp(block + offset, expected, length) == 0)
        return;
    for (; length > 1 && block[offset] == *expected; length--)
        offset++, expected++;
    script->offset = offset;
    end_run(otherwise);
}

void fill_block(const struct call *call)
{
    unsigned char *block = (unsigned char *)(uintptr_t)call->result;
    script->touched = call - script->calls;
    memcpy(block, pattern_at(call, 0), smaller(call->size, END_BYTES));
    if (last_part(call) > 0)
        memcpy(block + last_part(call), pattern_at(call, last_part(call)), END_BYTES);
    script->touched = -1;
}

/* Checks what was written for a call, in a block that now has this address and size. */
void verify_block(const struct call *call, uint64_t address, uint64_t size)
{
    const unsigned char *block = (const unsigned char *)(uintptr_t)address;
    size_t kept = smaller(call->size, size), last = last_part(call);
    script->touched = call - script->calls;
    compare(block, 0, pattern_at(call, 0), smaller(kept, END_BYTES), DAMAGED);
    if (last > 0 && last < kept)
        compare(block, last, pattern_at(call, last), kept - last, DAMAGED);
    script->touched = -1;
}

void verify_zeros(const struct call *call)
{
    const unsigned char *block = (const unsigned char *)(uintptr_t)call->result;
    script->touched = call - script->calls;
    compare(block, 0, zeros, smaller(call->size, END_BYTES), NOT_ZEROED);
    compare(block, last_part(call), zeros, smaller(call->size, END_BYTES), NOT_ZEROED);
    script->touched = -1;
}
