/* Keeps a run within its limits, and notes where it was when it crashed or hung. */
#define _GNU_SOURCE
#include "driver.h"

#include <execinfo.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <time.h>
#include <ucontext.h>
#include <unistd.h>

static uint32_t tick_microseconds;
static uint64_t deadline;

uint64_t nanoseconds_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * UINT64_C(1000000000) + now.tv_nsec;
}

void end_run(enum ending ending)
{
    script->ending = ending;
    _exit(0);
}

static void set_limit(int resource, rlim_t most) { setrlimit(resource, &(struct rlimit){most, most}); }

/* The memory limit is a backstop, for what one call takes or what comes from mmap. */
void confine(void)
{
    dup2(open("/dev/null", O_RDONLY), STDIN_FILENO);
    dup2(open("/dev/null", O_WRONLY), STDOUT_FILENO);
    dup2(open("errors", O_WRONLY | O_CREAT | O_TRUNC, 0600), STDERR_FILENO);
    set_limit(RLIMIT_CORE, 0);
    set_limit(RLIMIT_FSIZE, 1 << 20);
    set_limit(RLIMIT_DATA, 4 * script->heap_limit);
    sigaction(SIGXFSZ, &(struct sigaction){.sa_handler = SIG_IGN}, NULL);
}

static uintptr_t interrupted_instruction(const ucontext_t *context)
{
#if defined(__x86_64__)
    return context->uc_mcontext.gregs[REG_RIP];
#elif defined(__i386__)
    return context->uc_mcontext.gregs[REG_EIP];
#else
    return context->uc_mcontext.pc;
#endif
}

static void note_stack(uintptr_t instruction)
{
    script->frames[0] = instruction;
    void *callers[MOST_FRAMES - 1];
    int count = backtrace(callers, MOST_FRAMES - 1);

    /* One byte back from a return address is inside the call. */
    for (int index = 0; index < count; index++)
        script->frames[index + 1] = (uintptr_t)callers[index] - 1;
}

static void end_with_stack(enum ending ending, const ucontext_t *context)
{
    /* The walk may itself crash on a damaged stack, so it comes last. */
    script->ending = ending;
    note_stack(interrupted_instruction(context));
    end_run(ending);
}

void exit_with_stack(int status)
{
    note_stack((uintptr_t)exit_with_stack);
    _exit(status);
}

static void on_crash(int signal, siginfo_t *details, void *context)
{
    (void)details;
    script->signal = signal;
    end_with_stack(CRASHED, context);
}

/* A hang is measured in ticks that arrived, so a busy machine or a stopped process is not taken for one. */
static void on_tick(int signal, siginfo_t *details, void *context)
{
    static uint32_t last_made, idle_ticks;
    (void)signal, (void)details;
    idle_ticks = script->made == last_made ? idle_ticks + 1 : 0;
    last_made = script->made;
    if (idle_ticks * tick_microseconds > script->call_limit_ms * 1000)
        end_with_stack(HUNG, context);
    if (idle_ticks == 0 && nanoseconds_now() > deadline)
        end_run(NO_TIME);

    /* Switching threads in mid-call shows races even on one processor. */
    if (script->threading == AT_ONCE)
        sched_yield();
}

void start_watchdog(void)
{
    static char stack[256 << 10];
    sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL);

    struct sigaction action = {.sa_sigaction = on_crash, .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART};
    sigfillset(&action.sa_mask);
    const int crashes[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGABRT, SIGTRAP};
    for (unsigned index = 0; index < sizeof crashes / sizeof *crashes; index++)
        sigaction(crashes[index], &action, NULL);
    action.sa_sigaction = on_tick;
    sigaction(SIGALRM, &action, NULL);

    tick_microseconds = script->threading == AT_ONCE ? 200 : 5000;
    deadline = nanoseconds_now() + script->run_limit_ms * 1000000;
    struct timeval tick = {0, tick_microseconds};
    setitimer(ITIMER_REAL, &(struct itimerval){tick, tick}, NULL);
}
