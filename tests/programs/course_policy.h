/* Picks a policy as the course's programs do, by -DFF or -DBF. */
#ifndef COURSE_POLICY_H
#define COURSE_POLICY_H

#include "scenario.h"

#include "mallocshim.h"
#include "my_malloc.h"

#ifdef FF
#define MALLOC ff_malloc
#define FREE ff_free
#else
#define MALLOC bf_malloc
#define FREE bf_free
#endif

static inline mallocshim_stats current_stats(void)
{
    mallocshim_stats stats = {.struct_size = sizeof stats};
    CHECK(mallocshim_get_stats(&stats) == 0);
    return stats;
}

#endif
