/* libc's functions that set a signal's action. For a signal that the guard handles, its handler steps aside during
 * the call, so that the program never sees it. Any other call is passed on as it is. */
#define _GNU_SOURCE
#include "glue.h"

#include <signal.h>

int core_step_aside(int number);
void core_step_in_front(int number);

/* A static program has no next definition to look up, and calls libc's by its other name. The constructor looks it up
 * early, since these functions may be called in a signal handler. */
#define WRAP(result, name, index, parameters, arguments)                                                               \
    static __typeof__(&name) _Atomic next_##name;                                                                      \
    __attribute__((constructor)) static void find_##name(void)                                                         \
    {                                                                                                                  \
        next_##name = core_find_hidden(#name) ?: glue_static_signal_functions[index];                                  \
    }                                                                                                                  \
    EXPORT __attribute__((weak)) result name parameters                                                                \
    {                                                                                                                  \
        if (!next_##name)                                                                                              \
            find_##name();                                                                                             \
        if (!core_step_aside(number))                                                                                  \
            return next_##name arguments;                                                                              \
        result returned = next_##name arguments;                                                                       \
        core_step_in_front(number);                                                                                    \
        return returned;                                                                                               \
    }

WRAP(int, sigaction, 0, (int number, const struct sigaction *action, struct sigaction *old), (number, action, old))
WRAP(sighandler_t, signal, 1, (int number, sighandler_t handler), (number, handler))

/* What signal stands for in a program that is compiled as strict ISO C. musl has it, and no declaration. */
__typeof__(signal) __sysv_signal;
WRAP(sighandler_t, __sysv_signal, 2, (int number, sighandler_t handler), (number, handler))
