/* What C# cannot say: thread-local storage, libc's data symbols, constructors, and the names that compiled C#
 * expects of a runtime. No allocation logic belongs in C. */
#include "glue.h"

#include <pthread.h>
#include <sys/single_threaded.h>

extern char **environ;

void *core_heap_alloc(void *heap, size_t size, void *thread);
const char *core_heap_try_free(void *heap, void *pointer, void *thread);
void core_start(void);
void core_before_fork(void);
void core_after_fork(void);
void core_after_fork_in_child(void);

/* Compiled C# polls this flag for a garbage collection. There is no collector, so it stays zero. */
int RhpTrapThreads;
void RhpGcPoll(void) {}

/* arm64's division does not trap, so compiled C# checks for itself and calls this. */
#ifdef __aarch64__
void S_P_CoreLib_Internal_Runtime_CompilerHelpers_ThrowHelpers__ThrowDivideByZeroException(void) { __builtin_trap(); }
#endif

static char **startup_environment;

__thread struct thread_state glue_thread __attribute__((tls_model("initial-exec")));

struct thread_state *glue_thread_state(void) { return &glue_thread; }

EXPORT void *mallocshim_heap_alloc(void *heap, size_t size) { return core_heap_alloc(heap, size, &glue_thread); }
EXPORT const char *mallocshim_heap_try_free(void *heap, void *pointer)
{
    return core_heap_try_free(heap, pointer, &glue_thread);
}

char *glue_single_threaded_flag(void) { return &__libc_single_threaded; }

/* libc sets environ in its own constructor, which may run after ours. */
char **glue_environment(void) { return environ ? environ : startup_environment; }

/* glue_malloc.c overrides this. */
__attribute__((weak)) int glue_is_process_malloc(void) { return 0; }

/* Runs as early as it can. The first fork handler to be registered is the last to take its locks, so other
 * libraries' handlers can still wait for a thread that is allocating. */
__attribute__((constructor(101))) static void start(int argc, char **argv, char **envp)
{
    (void)argc;
    (void)argv;
    startup_environment = envp;
    core_start();
    pthread_atfork(core_before_fork, core_after_fork, core_after_fork_in_child);
}
