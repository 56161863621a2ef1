/* Stands in for a kernel with larger pages: it traps the calls that map memory, and insists on their alignment.
 * PAGE is the page size. glibc's own allocator knows the real one, so it is left alone. */
#include "libc_probe.h"
#include "seccomp.h"

#include <signal.h>

/* A last argument that all these calls ignore, and that the filter lets through. */
enum { PASS = 0x7a60000 };

static long whole_pages(long length) { return (length + PAGE - 1) / PAGE * PAGE; }

int getpagesize(void) { return PAGE; }

static void emulate(int signal_number, siginfo_t *call, void *context)
{
    ucontext_t *caller = context;
    long given[] = ARGUMENTS(caller->uc_mcontext), number = call->si_syscall;
    int saved = errno;
    CHECK(signal_number == SIGSYS && given[0] % PAGE == 0);

    /* A mapping is resized only in place: the real kernel would move it to any small page. */
    long length = whole_pages(given[1]) + (number == SYS_mmap && given[0] == 0 ? PAGE : 0);
    long result = syscall(number, given[0], length, given[2], number == SYS_mremap ? 0 : given[3], -1L, (long)PASS);
    RESULT(caller->uc_mcontext) = result == -1 ? -errno : number == SYS_mmap ? whole_pages(result) : result;
    errno = saved;
}

static void emulate_larger_pages(void)
{
    struct sock_filter rules[] = {LOAD(args[5]),           SKIP_IF(PASS, 6),       LOAD(nr),
                                  SKIP_IF(SYS_mmap, 5),    SKIP_IF(SYS_munmap, 4), SKIP_IF(SYS_mprotect, 3),
                                  SKIP_IF(SYS_madvise, 2), SKIP_IF(SYS_mremap, 1), RETURN(SECCOMP_RET_ALLOW),
                                  RETURN(SECCOMP_RET_TRAP)};
    CHECK(sigaction(SIGSYS, &(struct sigaction){.sa_sigaction = emulate, .sa_flags = SA_SIGINFO}, NULL) == 0);
    install_filter(rules, sizeof rules / sizeof *rules);
}

SCENARIO(the_page_size_is_read_at_run_time)
{
    size_t page = is_ours() ? PAGE : (size_t)sysconf(_SC_PAGESIZE);
    if (is_ours())
        emulate_larger_pages();
    CHECK(is_aligned(valloc(1), page) && malloc_usable_size(pvalloc(1)) >= page);

    static char *blocks[400];
    uint64_t random = 1;
    for (int step = 0; step < 2000; step++) {
        int slot = step % 400;
        CHECK(blocks[slot] == NULL || is_filled(blocks[slot], 100, 1));
        size_t size = 100 + next_random(&random) % (step % 50 == 0 ? 3 * MIB : 400 * KIB);
        free(realloc(blocks[slot], size));
        CHECK(is_filled(blocks[slot] = calloc(1, size), size, 0));
        memset(blocks[slot], 1, size);
        if (step % 100 == 0)
            malloc_trim(0);
    }
    verify_heap();
}
