/* For programs that use libc's malloc, whoever provides it. They are built with -fno-builtin. */
#ifndef LIBC_PROBE_H
#define LIBC_PROBE_H

#include "scenario.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include "glibc_malloc.h"
#include "mallocshim.h"

#pragma weak mallocshim_verify
#pragma weak mallocshim_get_stats
#pragma weak mallocshim_walk
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

static inline int is_ours(void) { return mallocshim_verify != NULL; }

static inline void verify_heap(void) { CHECK(!is_ours() || mallocshim_verify() == 0); }

static inline int is_aligned(void *block, size_t alignment)
{
    return block != NULL && (uintptr_t)opaque(block) % alignment == 0;
}

/* A field of /proc/self/status, such as "VmRSS", in bytes. It does not allocate. */
static inline size_t memory_figure(const char *field)
{
    char text[4096] = {0};
    int file = open("/proc/self/status", O_RDONLY);
    CHECK(read(file, text, sizeof text - 1) > 0 && strstr(text, field) != NULL);
    close(file);
    return strtoul(strstr(text, field) + strlen(field) + 1, NULL, 10) * KIB;
}

static inline size_t resident(void) { return memory_figure("RssAnon"); }

static inline long page_faults(void)
{
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return usage.ru_minflt;
}

/* Whether the mapping at an address has one of smaps' flags, which is given with the space before it. */
static inline int has_mapping_flag(void *address, const char *flag)
{
    int is_inside = 0, has_flag = 0;
    FILE *maps = fopen("/proc/self/smaps", "r");
    for (char line[512]; fgets(line, sizeof line, maps) != NULL;) {
        void *start, *end;
        if (sscanf(line, "%p-%p ", &start, &end) == 2)
            is_inside = start <= address && address < end;
        has_flag |= is_inside && strncmp(line, "VmFlags:", 8) == 0 && strstr(line, flag) != NULL;
    }
    fclose(maps);
    return has_flag;
}

static inline int is_advised_huge(void *address) { return has_mapping_flag(address, " hg"); }

/* Allocates and fills so many bytes in blocks of one size, chained through their first words. */
static inline void *allocate_chain(size_t total, size_t size)
{
    void *chain = NULL;
    for (size_t i = 0; i < total / size; i++) {
        void **block = malloc(size);
        CHECK(block != NULL);
        memset(block, 1, size);
        *block = chain;
        chain = block;
    }
    return chain;
}

static inline void *free_chain(void *chain)
{
    while (chain != NULL) {
        void *next = *(void **)chain;
        free(chain);
        chain = next;
    }
    return NULL;
}

#endif
