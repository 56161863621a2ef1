/* Filters on the process's own system calls. */
#ifndef SECCOMP_H
#define SECCOMP_H

#include "scenario.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define RETURN(action) BPF_STMT(BPF_RET | BPF_K, action)
#define SKIP_IF(value, rules) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, rules, 0)

static inline void install_filter(struct sock_filter *rules, size_t count)
{
    struct sock_fprog program = {(unsigned short)count, rules};
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 && prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);
}

/* From here on, any other system call kills the process. */
static inline void allow_only(const unsigned *calls, size_t count)
{
    struct sock_filter rules[64] = {LOAD(nr)};
    for (size_t i = 0; i < count; i++)
        rules[1 + i] = (struct sock_filter)SKIP_IF(calls[i], (unsigned char)(count - i));
    rules[count + 1] = (struct sock_filter)RETURN(SECCOMP_RET_KILL_PROCESS);
    rules[count + 2] = (struct sock_filter)RETURN(SECCOMP_RET_ALLOW);
    install_filter(rules, count + 3);
}

#endif
