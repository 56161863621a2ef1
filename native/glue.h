/* Shared by the glue's files. */
#ifndef GLUE_H
#define GLUE_H

#include <stddef.h>

#define EXPORT __attribute__((visibility("default")))

/* The C# side has this layout as ThreadState. */
struct thread_state {
    void *fast_cache;
    void *rest[3];
};

/* The initial-exec model never allocates, and makes each use one load. It works under dlopen while it is this small. */
extern __thread struct thread_state glue_thread __attribute__((tls_model("initial-exec"), visibility("hidden")));

void glue_register_fork_handlers(void);

#endif
