/* The moment at which a process is searched for leaks. */
#include "glue.h"

int core_wants_leaks(void);
void core_list_heap(void *frame_start, void *frame_end);
int __cxa_atexit(void (*handler)(void *), void *argument, void *library);

__attribute__((noinline)) static void list_heap(void *frame_end) { core_list_heap(__builtin_dwarf_cfa(), frame_end); }

/* Saves in this frame the registers that callers expect to keep, so that the search finds them on the stack. */
static void at_exit(void *unused)
{
    __builtin_unwind_init();
    list_heap(__builtin_dwarf_cfa());
    __asm__ volatile("" : : "g"(unused)); /* A tail call would restore them first. */
}

/* The first handler to be registered runs last. A destructor would run under more of libc's frames, whose unused words
 * still hold the program's old pointers. */
__attribute__((constructor(101))) static void register_at_exit(void)
{
    if (core_wants_leaks())
        __cxa_atexit(at_exit, NULL, NULL);
}
