/* The driver's host for a 32-bit malloc lab solution, which is linked in. Most machines have no 32-bit libc, so this
 * also has the system calls that the driver makes, and libc32.c what solutions call. */
#define _GNU_SOURCE
#include "driver.h"

#include <execinfo.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdarg.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

__attribute__((weak)) void mm_init(void), mm_malloc(void), mm_free(void), mm_realloc(void), mm_calloc(void);

void load_allocator(const char *path, bool replaces_libc) { (void)path, (void)replaces_libc; }

void *find_function(const char *name)
{
    return strcmp(name, "mm_init") == 0      ? mm_init
           : strcmp(name, "mm_malloc") == 0  ? mm_malloc
           : strcmp(name, "mm_free") == 0    ? mm_free
           : strcmp(name, "mm_realloc") == 0 ? mm_realloc
                                             : mm_calloc;
}

/* The malloc lab has neither a real break nor threads. */
void *current_break(void) { return NULL; }
void run_threads(void (*body)(uint32_t thread)) { body(0); }
void let_others_run(void) {}

/* The kernel starts a program with the count and the words on the stack. */
__asm__(".text\n"
        ".globl _start\n"
        "_start: xor %ebp, %ebp\n"
        "    pop %eax\n"
        "    mov %esp, %edx\n"
        "    and $-16, %esp\n"
        "    sub $8, %esp\n"
        "    push %edx\n"
        "    push %eax\n"
        "    call main\n"
        "    push %eax\n"
        "    call _exit\n");

static long kernel(long number, long first, long second, long third, long fourth)
{
    long result;
    __asm__ volatile("int $0x80"
                     : "=a"(result)
                     : "a"(number), "b"(first), "c"(second), "d"(third), "S"(fourth)
                     : "memory");
    return (unsigned long)result > -4096UL ? -1 : result;
}

void _exit(int status)
{
    for (;;)
        kernel(SYS_exit_group, status, 0, 0, 0);
}

int open(const char *path, int flags, ...) { return kernel(SYS_open, (long)path, flags, 0600, 0); }
int dup2(int file, int copy) { return kernel(SYS_dup2, file, copy, 0, 0); }
off_t lseek(int file, off_t offset, int from) { return kernel(SYS_lseek, file, offset, from, 0); }
ssize_t write(int file, const void *bytes, size_t count) { return kernel(SYS_write, file, (long)bytes, count, 0); }
int sched_yield(void) { return kernel(SYS_sched_yield, 0, 0, 0, 0); }
int raise(int signal) { return kernel(SYS_kill, kernel(SYS_getpid, 0, 0, 0, 0), signal, 0, 0); }
int clock_gettime(clockid_t clock, struct timespec *now) { return kernel(SYS_clock_gettime, clock, (long)now, 0, 0); }
int sigaltstack(const stack_t *stack, stack_t *old) { return kernel(SYS_sigaltstack, (long)stack, (long)old, 0, 0); }

int setrlimit(__rlimit_resource_t resource, const struct rlimit *limit)
{
    return kernel(SYS_setrlimit, resource, (long)limit, 0, 0);
}

int setitimer(__itimer_which_t timer, const struct itimerval *value, struct itimerval *old)
{
    return kernel(SYS_setitimer, timer, (long)value, (long)old, 0);
}

void *mmap(void *address, size_t size, int protection, int flags, int file, off_t offset)
{
    long arguments[] = {(long)address, size, protection, flags, file, offset};
    return (void *)kernel(SYS_mmap, (long)arguments, 0, 0, 0);
}

int sigfillset(sigset_t *signals)
{
    memset(signals, 0xff, sizeof *signals);
    return 0;
}

int sigaction(int signal, const struct sigaction *action, struct sigaction *old)
{
    long as_kernel_has_it[] = {(long)action->sa_handler, action->sa_flags, 0, -1, -1};
    (void)old;
    return kernel(SYS_rt_sigaction, signal, (long)as_kernel_has_it, 0, 8);
}

/* Every function here keeps a frame pointer, and the chain goes on through a signal's frame. */
int backtrace(void **callers, int most)
{
    int count = 0;
    for (void **frame = __builtin_frame_address(0); frame && count < most; frame = frame[0])
        callers[count++] = frame[1];
    return count;
}
