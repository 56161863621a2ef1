/* libc's functions that set a signal's action. For SIGSEGV with the guard on, the guard's handler steps aside during
 * the call, so that the program never sees it. Any other call is passed on as it is. */
#define _GNU_SOURCE
#include "glue.h"

#include <signal.h>

int core_step_aside(void);
void core_step_in_front(void);
int __sigaction(int number, const struct sigaction *action, struct sigaction *old);

/* A static program has no next definition to look up, and calls libc's by its other name. The constructor looks it up
 * early, since these functions may be called in a signal handler. */
#define WRAP(result, name, other_name, parameters, arguments)                                                          \
    static __typeof__(&name) _Atomic next_##name;                                                                      \
    __attribute__((constructor)) static void find_##name(void)                                                         \
    {                                                                                                                  \
        next_##name = core_find_hidden(#name) ?: (void *)other_name;                                                   \
    }                                                                                                                  \
    EXPORT __attribute__((weak)) result name parameters                                                                \
    {                                                                                                                  \
        if (!next_##name)                                                                                              \
            find_##name();                                                                                             \
        if (number != SIGSEGV || !core_step_aside())                                                                   \
            return next_##name arguments;                                                                              \
        result returned = next_##name arguments;                                                                       \
        core_step_in_front();                                                                                          \
        return returned;                                                                                               \
    }

WRAP(int, sigaction, __sigaction, (int number, const struct sigaction *action, struct sigaction *old),
     (number, action, old))
WRAP(sighandler_t, signal, ssignal, (int number, sighandler_t handler), (number, handler))

/* What signal stands for in a program that is compiled as strict ISO C. */
WRAP(sighandler_t, __sysv_signal, sysv_signal, (int number, sighandler_t handler), (number, handler))
