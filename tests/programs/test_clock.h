/* A clock that a test can advance. It hides the vDSO from the library, and answers the system call in its place. */
#ifndef TEST_CLOCK_H
#define TEST_CLOCK_H

#include "seccomp.h"

#include <signal.h>
#include <sys/auxv.h>
#include <time.h>

static _Atomic long test_milliseconds = 1000000;

unsigned long __getauxval(unsigned long type);
unsigned long getauxval(unsigned long type) { return type == AT_SYSINFO_EHDR ? 0 : __getauxval(type); }

static void tell_the_time(int signal_number, siginfo_t *call, void *context)
{
    ucontext_t *caller = context;
    long given[] = ARGUMENTS(caller->uc_mcontext), now = test_milliseconds;
    CHECK(signal_number == SIGSYS && call->si_syscall == SYS_clock_gettime);
    *(struct timespec *)given[1] = (struct timespec){now / 1000, now % 1000 * 1000000};
    RESULT(caller->uc_mcontext) = 0;
}

__attribute__((constructor)) static void take_over_the_clock(void)
{
    struct sock_filter rules[] = {LOAD(nr), SKIP_IF(SYS_clock_gettime, 1), RETURN(SECCOMP_RET_ALLOW),
                                  RETURN(SECCOMP_RET_TRAP)};
    CHECK(sigaction(SIGSYS, &(struct sigaction){.sa_sigaction = tell_the_time, .sa_flags = SA_SIGINFO}, NULL) == 0);
    install_filter(rules, sizeof rules / sizeof *rules);
}

#endif
