/* Shared by the glue's files. */
#ifndef GLUE_H
#define GLUE_H

#include <stddef.h>

#define EXPORT __attribute__((visibility("default")))

/* The C# side has this layout as ThreadData. */
struct thread_data {
    size_t fast_limit;
    void *fast_cache;
    const void *free_cache;
    void *cache;
    size_t fast_number;
    void *rest[10];
};

/* CMakeLists.txt chooses its model. Under glibc's dlopen, that needs the struct to be small. */
extern __thread struct thread_data glue_thread __attribute__((visibility("hidden")));

/* This test is in C because a second branch in the C# fast path would make the compiler give it a stack frame. */
#define glue_is_quick(size) __builtin_expect((size) < glue_thread.fast_limit, 1)

/* Whether the program's calls to an exported name come to our own definition. */
static inline int glue_is_bound(void *volatile exported, void *own) { return exported == own; }

/* As Family in Release.cs. A release with no alignment of its own has the usual one. */
enum family { MALLOC_FAMILY = 1, NEW_FAMILY, ARRAY_FAMILY };
enum { USUAL_ALIGNMENT = 16 };
int core_matches_releases(void);
void core_release(void *pointer, enum family family, size_t size, size_t alignment);

void *core_malloc(size_t size, void *thread);
void *core_memalign(size_t alignment, size_t size, void *thread);
void *core_find_hidden(const char *name);
int glue_has_malloc_and_free(void);
int glue_is_glibc(void);
char *glue_single_threaded_flag(void);
void glue_register_fork_handlers(void);
long glue_system_call(long number, long first, long second, long third, long fourth, long fifth, long sixth);
extern void *const glue_static_signal_functions[3];

/* What glibc's pthread_atfork calls, with the handle of its caller's object. */
typedef void fork_handler(void);
int __register_atfork(fork_handler *before, fork_handler *after, fork_handler *in_child, void *library);

#endif
