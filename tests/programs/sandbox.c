/* The library under a filter that kills on any system call but those in -DALLOWED=, and this program's own. */
#include "every_path.h"
#include "seccomp.h"

SCENARIO(every_path_stays_within_the_list)
{
    const unsigned calls[] = {ALLOWED,        SYS_clone,           SYS_clone3,         SYS_exit,
                              SYS_exit_group, SYS_set_robust_list, SYS_rt_sigprocmask, SYS_rt_sigaction,
                              SYS_rseq};
    allow_only(calls, sizeof calls / sizeof *calls);
    take_every_path_in_two_threads();
}
