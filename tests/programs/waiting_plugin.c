/* A plugin that waits for a thread to register fork handlers, while dlopen holds the loader's lock. */
#include "scenario.h"

static void *register_fork_handlers(void *unused) { return CHECK(pthread_atfork(NULL, NULL, NULL) == 0), unused; }

__attribute__((constructor)) static void wait_for_a_thread(void)
{
    join_thread(start_thread(register_fork_handlers, NULL));
}
