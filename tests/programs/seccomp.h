/* Filters on the process's own system calls. */
#ifndef SECCOMP_H
#define SECCOMP_H

#include "scenario.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <ucontext.h>

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define RETURN(action) BPF_STMT(BPF_RET | BPF_K, action)
#define SKIP_IF(value, rules) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, rules, 0)

/* The registers of a call that was trapped. */
#ifdef __x86_64__
#define ARGUMENTS(state)                                                                                               \
    {                                                                                                                  \
        state.gregs[REG_RDI], state.gregs[REG_RSI], state.gregs[REG_RDX], state.gregs[REG_R10]                         \
    }
#define RESULT(state) state.gregs[REG_RAX]
#else
#define ARGUMENTS(state)                                                                                               \
    {                                                                                                                  \
        state.regs[0], state.regs[1], state.regs[2], state.regs[3]                                                     \
    }
#define RESULT(state) state.regs[0]
#endif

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
