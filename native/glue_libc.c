/* What differs between C libraries: glibc from 2.28 on, and musl. CLibrary.cs has the C# side.
 *
 * A shared library finds out at run time which one it is on, through weak symbols. So one file can be preloaded under
 * a program and all its children, whichever C library each has. SHARED is defined when compiling for such a file. */
#define _GNU_SOURCE
#include "glue.h"

#include <elf.h>
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/syscall.h>

#define WEAK __attribute__((weak))

/* For a symbol whose version is above 2.28, or that glibc kept in libpthread until 2.34. A shared library asks for it
 * with no version, and does without it in a process that lacks it. */
#ifdef SHARED
#define RECENT(name)                                                                                                   \
    extern __typeof__(name) name WEAK;                                                                                 \
    __asm__(".symver " #name ", " #name "@")
#else
#define RECENT(name) extern __typeof__(name) name
#endif

extern char __libc_single_threaded WEAK;
RECENT(__libc_single_threaded);
RECENT(pthread_key_create);
RECENT(pthread_setspecific);
RECENT(pthread_create);
RECENT(pthread_detach);
RECENT(pthread_getcpuclockid);

/* glibc's alone. The first three are for the lock on stdio's list of streams. */
WEAK void _IO_list_lock(void), _IO_list_unlock(void), _IO_list_resetlock(void);
WEAK __typeof__(__register_atfork) __register_atfork;

#ifdef __GLIBC__
/* It is called only on musl. A strong reference would link glibc's version in, which needs __register_atfork. */
#pragma weak pthread_atfork
#endif

/* The other names of sigaction, signal and __sysv_signal. musl's __sigaction is there only in a static program, into
 * which bsd_signal brings it. */
#if defined SHARED
void *const glue_static_signal_functions[3];
#elif defined __GLIBC__
__typeof__(sigaction) __sigaction;
void *const glue_static_signal_functions[3] = {__sigaction, ssignal, sysv_signal};
#else
WEAK __typeof__(sigaction) __sigaction;
void *const glue_static_signal_functions[3] = {__sigaction, bsd_signal, bsd_signal};
#endif

fork_handler core_before_fork, core_after_fork, core_after_fork_in_child;

static int is_present(void *function) { return function != NULL; }

int glue_is_glibc(void) { return is_present(_IO_list_lock); }

char *glue_single_threaded_flag(void) { return &__libc_single_threaded; }

void glue_lock_streams(void) { _IO_list_lock(); }

void glue_unlock_streams(int is_child) { is_child ? _IO_list_resetlock() : _IO_list_unlock(); }

int glue_create_key(pthread_key_t *key, void (*destructor)(void *))
{
    return is_present(pthread_key_create) ? pthread_key_create(key, destructor) : ENOSYS;
}

void glue_set_key(pthread_key_t key, void *value) { pthread_setspecific(key, value); }

int glue_start_thread(void *(*run)(void *))
{
    pthread_t thread;
    return is_present(pthread_create) ? pthread_create(&thread, NULL, run, NULL) ?: pthread_detach(thread) : ENOSYS;
}

/* Threads may come from a libpthread that was loaded after us. The kernel derives a clock's id from the thread's. */
clockid_t glue_thread_clock(void)
{
    clockid_t clock;
    if (is_present(pthread_getcpuclockid) && pthread_getcpuclockid(pthread_self(), &clock) == 0)
        return clock;
    return (clockid_t)(~glue_system_call(SYS_gettid, 0, 0, 0, 0, 0, 0) * 8 + 6);
}

/* glibc drops an object's fork handlers by its handle, and exit does so even between the two halves of another thread's
 * fork. So only an object that can be unloaded gives one: a shared library with our static one inside. */
static void *handle_for_unloading(void)
{
    __attribute__((weak, visibility("hidden"))) extern Elf64_Dyn _DYNAMIC[];
    __attribute__((visibility("hidden"))) extern void *__dso_handle; /* Null in a program that is not a PIE. */
    for (Elf64_Dyn *entry = _DYNAMIC; entry && entry->d_tag != DT_NULL; entry++) {
        if (entry->d_tag == DT_FLAGS_1 && entry->d_un.d_val & (DF_1_NODELETE | DF_1_PIE))
            return NULL;
    }
    return __dso_handle;
}

/* Prepare handlers run in reverse order of registration. Ours should be registered first and so lock last, so that
 * other libraries' handlers can wait for a thread that is allocating without sending it on the ForkDetour. */
void glue_register_fork_handlers(void)
{
    static atomic_flag is_registered = ATOMIC_FLAG_INIT;
    if (atomic_flag_test_and_set(&is_registered))
        return;
    if (!glue_is_glibc())
        pthread_atfork(core_before_fork, core_after_fork, core_after_fork_in_child);
    else if (is_present(__register_atfork)) /* A static program lacks it unless it forks. */
        __register_atfork(core_before_fork, core_after_fork, core_after_fork_in_child, handle_for_unloading());
}
