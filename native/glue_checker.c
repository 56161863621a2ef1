/* Calls to Valgrind's Memcheck and to AddressSanitizer. */
#include "glue.h"

void __asan_poison_memory_region(const void *start, size_t size) __attribute__((weak));
void __asan_unpoison_memory_region(const void *start, size_t size) __attribute__((weak));
void __lsan_register_root_region(const void *start, size_t size) __attribute__((weak));

#if __has_include(<valgrind/memcheck.h>)
#include <valgrind/memcheck.h>
#else
#define VALGRIND_DO_CLIENT_REQUEST_EXPR(otherwise, request, a, b, c, d, e)                                             \
    ((void)(a), (void)(b), (void)(c), (void)(d), 0)
#endif

/* Makes a client request. Returns 0 unless the program runs under Memcheck. */
size_t glue_ask_valgrind(size_t request, size_t first, size_t second, size_t third, size_t fourth)
{
    (void)request;
    return VALGRIND_DO_CLIENT_REQUEST_EXPR(0, request, first, second, third, fourth, 0);
}

void glue_find_sanitizer(void *functions[3])
{
    functions[0] = __asan_poison_memory_region;
    functions[1] = __asan_unpoison_memory_region;
    functions[2] = __lsan_register_root_region;
}
