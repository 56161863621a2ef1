/* Picks a policy as the course's programs do, by a macro such as -DFF. */
#ifndef COURSE_POLICY_H
#define COURSE_POLICY_H

#include "scenario.h"

#include "mallocshim.h"
#include "my_malloc.h"

#ifdef FF
#define MALLOC ff_malloc
#define FREE ff_free
#elif defined BF
#define MALLOC bf_malloc
#define FREE bf_free
#elif defined WF
#define MALLOC wf_malloc
#define FREE wf_free
#elif defined LOCK_VERSION
#define MALLOC ts_malloc_lock
#define FREE ts_free_lock
#elif defined NOLOCK_VERSION
#define MALLOC ts_malloc_nolock
#define FREE ts_free_nolock
#else
#define MALLOC ts_malloc
#define FREE ts_free
#endif

static inline mallocshim_stats current_stats(void)
{
    mallocshim_stats stats = {.struct_size = sizeof stats};
    CHECK(mallocshim_get_stats(&stats) == 0);
    return stats;
}

#endif
