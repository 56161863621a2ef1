/* Stands in for a tracer: it wraps libc's system calls, and allocates inside. Link with -rdynamic. */
#include "every_path.h"

#include <time.h>

static void take_a_note(void)
{
    static __thread int is_inside;
    static __thread size_t notes;
    if (is_inside++ == 0)
        free_chain(allocate_chain(300000, 1000 << notes++ % 9));
    is_inside--;
}

#define NEXT(name) (take_a_note(), (__typeof__(&name))dlsym(RTLD_NEXT, #name))

void *mmap(void *at, size_t length, int protection, int flags, int file, off_t offset)
{
    return NEXT(mmap)(at, length, protection, flags, file, offset);
}

void *mremap(void *at, size_t from, size_t to, int flags, ...) { return NEXT(mremap)(at, from, to, flags); }

int munmap(void *at, size_t length) { return NEXT(munmap)(at, length); }

int mprotect(void *at, size_t length, int protection) { return NEXT(mprotect)(at, length, protection); }

int madvise(void *at, size_t length, int advice) { return NEXT(madvise)(at, length, advice); }

int clock_gettime(clockid_t clock, struct timespec *time) { return NEXT(clock_gettime)(clock, time); }

pid_t getpid(void) { return NEXT(getpid)(); }

long syscall(long number, ...)
{
    __builtin_va_list list;
    long given[6];
    __builtin_va_start(list, number);
    for (int i = 0; i < 6; i++)
        given[i] = __builtin_va_arg(list, long);
    __builtin_va_end(list);
    return NEXT(syscall)(number, given[0], given[1], given[2], given[3], given[4], given[5]);
}

SCENARIO(wrappers_that_allocate_do_no_harm)
{
    alarm(120);
    take_every_path_in_two_threads();
}
