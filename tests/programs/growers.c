/* Programs for the flame graph. Those that grow copy their profile to "base" halfway. */
#include "scenario.h"

#define HOLDER __attribute__((noipa)) static void

static void *moved, *traded;

static void copy_the_base(void) { CHECK(system("cp p base") == 0); }

/* Its 10 MiB move from one line to another. */
HOLDER moves(int is_later)
{
    if (!is_later) {
        moved = calloc(10, MIB);
        return;
    }
    free(moved);
    moved = malloc(10 * MIB);
}

HOLDER shrinks(void) { traded = malloc(3 * MIB); }

HOLDER grows(void) { traded = malloc(4 * MIB); }

/* One callee gives up 3 MiB, and another takes 4. */
HOLDER trades(int is_later)
{
    free(traded);
    (is_later ? grows : shrinks)();
    opaque(NULL);
}

HOLDER leaks(void) { opaque(malloc(4 * MIB)); }

SCENARIO(shifts)
{
    moves(0);
    trades(0);
    copy_the_base();
    moves(1);
    trades(1);
    leaks();
}

HOLDER holds_more(void) { moved = malloc(20 * MIB); }

SCENARIO(shrinks_in_all)
{
    holds_more();
    copy_the_base();
    free(moved);
    leaks();
}

HOLDER descends_through_a_function_with_a_name_that_is_wider_than_a_phone(int depth)
{
    depth == 0 ? leaks() : descends_through_a_function_with_a_name_that_is_wider_than_a_phone(depth - 1);
    opaque(NULL);
}

SCENARIO(is_deep)
{
    descends_through_a_function_with_a_name_that_is_wider_than_a_phone(100);
    free(opaque(malloc(MIB)));
}

HOLDER holds_little(void) { opaque(malloc(100)); }

SCENARIO(is_lopsided)
{
    moves(0);
    opaque(malloc(MIB));
    opaque(malloc(2 * MIB));
    holds_little();
}
