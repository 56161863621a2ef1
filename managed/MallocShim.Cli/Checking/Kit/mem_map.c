/* Utah's kit: whole pages, which need not lie side by side. Here a closed page follows each mapping. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { PAGE = 4096, PAGES = 1 << 17 };

__attribute__((weak)) void mem_is_exhausted(void);

static char *area, is_mapped[PAGES];
static size_t mapped_bytes;

static void require(int condition, const char *mistake)
{
    if (!condition)
        fprintf(stderr, "%s\n", mistake), abort();
}

static void *replace(void *start, size_t size, int protection)
{
    return mmap(start, size, protection, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | (start ? MAP_FIXED : 0), -1, 0);
}

size_t mem_pagesize(void) { return PAGE; }
size_t mem_heapsize(void) { return mapped_bytes; }

void mem_reset(void)
{
    area = replace(area, (size_t)PAGES * PAGE, PROT_NONE);
    memset(is_mapped, 0, sizeof is_mapped);
    mapped_bytes = 0;
}

void *mem_map(size_t size)
{
    require(size > 0 && size % PAGE == 0, "mem_map: the size is not a multiple of the page size");
    if (!area)
        mem_reset();
    size_t count = size / PAGE, end = 0;
    for (size_t unused = 0; unused < count + 2 && end < PAGES; end++)
        unused = is_mapped[end] ? 0 : unused + 1;

    size_t first = end - count - 1;
    int has_room = end < PAGES && replace(area + first * PAGE, size, PROT_READ | PROT_WRITE) != MAP_FAILED;
    if (!has_room && mem_is_exhausted)
        mem_is_exhausted();
    require(has_room, "mem_map: there is no more memory");
    memset(is_mapped + first, 1, count);
    mapped_bytes += size;
    return area + first * PAGE;
}

int mem_is_mapped(void *start, size_t size)
{
    size_t offset = (uintptr_t)start - (uintptr_t)area;
    require(offset % PAGE == 0 && size % PAGE == 0, "the range is not of whole pages");
    return offset / PAGE + size / PAGE <= PAGES && !memchr(is_mapped + offset / PAGE, 0, size / PAGE);
}

void mem_unmap(void *start, size_t size)
{
    require(mem_is_mapped(start, size), "mem_unmap: a page of the range is not mapped");
    replace(start, size, PROT_NONE);
    memset(is_mapped + ((char *)start - area) / PAGE, 0, size / PAGE);
    mapped_bytes -= size;
}
