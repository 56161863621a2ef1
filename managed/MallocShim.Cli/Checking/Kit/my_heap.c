/* The wrappers that MIT's kit has in some years, and that the student's own file has in others. */
#include "memlib.h"

__attribute__((weak)) void my_reset_brk(void) { mem_reset_brk(); }
__attribute__((weak)) void *my_heap_lo(void) { return mem_heap_lo(); }
__attribute__((weak)) void *my_heap_hi(void) { return mem_heap_hi(); }
