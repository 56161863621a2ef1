/* What cannot be written in C#: libc's data symbols, constructors, and the symbols that compiled C# expects of a
 * runtime. No allocation logic belongs in C. */
#define _GNU_SOURCE
#include "glue.h"

#include <stdio.h>

extern char **environ;

void core_start(void);
void core_finish(void);

/* Compiled C# polls this flag for a garbage collection. There is no collector, so it stays zero. */
int RhpTrapThreads;
void RhpGcPoll(void) {}

/* arm64's division does not trap, so compiled C# checks for itself and calls this. */
#ifdef __aarch64__
void S_P_CoreLib_Internal_Runtime_CompilerHelpers_ThrowHelpers__ThrowDivideByZeroException(void) { __builtin_trap(); }
#endif

/* An ELF note, by which the command and other copies of the library find this one, even in a stripped program. */
__attribute__((section(".note.mallocshim"), aligned(4), used)) static const int mark[] = {4, 0, 1, 0x48534D /* MSH */};

/* Exports a function that takes a heap and one more argument, and passes the thread's number on to the core. */
#define HEAP_FUNCTION(result, name, argument)                                                                          \
    result core_heap_##name(void *, argument, size_t);                                                                 \
    EXPORT result mallocshim_heap_##name(void *heap, argument value)                                                   \
    {                                                                                                                  \
        return core_heap_##name(heap, value, glue_thread.fast_number);                                                 \
    }
HEAP_FUNCTION(void *, alloc, size_t)
HEAP_FUNCTION(void *, alloc_nowait, size_t)
HEAP_FUNCTION(void, free, void *)
HEAP_FUNCTION(int, free_nowait, void *)
HEAP_FUNCTION(const char *, try_free, void *)

FILE *glue_standard_error(void) { return stderr; }

char **glue_environment(void) { return environ; }

/* The linker sets these around a shared library's code, and archive.ld around a static one's. */
__attribute__((visibility("hidden"))) extern char __ehdr_start[], _etext[];
int glue_is_own_code(char *address) { return address >= __ehdr_start && address < _etext; }

/* glue_malloc.c overrides this. */
__attribute__((weak)) int glue_is_process_malloc(void) { return 0; }

static void start(int argc, char **argv, char **envp)
{
    (void)argc;
    (void)argv;
    /* glibc's constructor, which sets environ, may run after ours, and a preloaded copy may be called before both.
     * musl sets it earlier, and gives a constructor no arguments. */
    if (!environ && glue_is_glibc())
        environ = envp;
    core_start();
    glue_register_fork_handlers();
}

/* Priority 100 runs before any constructor of the program's, whose priorities start at 101. */
__attribute__((section(".init_array.00100"), used)) static void (*constructor)(int, char **, char **) = start;

__attribute__((destructor(101))) static void finish(void) { core_finish(); }
