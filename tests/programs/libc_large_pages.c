/* Stands in for a kernel with larger pages: it overrides the calls that an allocator makes, and insists on their
 * alignment. PAGE is the page size. glibc's own calls do not come here, so it sees the real kernel. */
#include "libc_probe.h"

#include <sys/syscall.h>

static void check_page(const void *start) { CHECK((uintptr_t)start % PAGE == 0); }

static size_t whole_pages(size_t length) { return (length + PAGE - 1) / PAGE * PAGE; }

int getpagesize(void) { return PAGE; }

void *mmap(void *hint, size_t length, int protection, int flags, int file, off_t offset)
{
    long start = syscall(SYS_mmap, hint, whole_pages(length) + PAGE, protection, flags, file, offset);
    return start == -1 ? MAP_FAILED : (void *)whole_pages((size_t)start);
}

int munmap(void *start, size_t length)
{
    return check_page(start), (int)syscall(SYS_munmap, start, whole_pages(length));
}

int mprotect(void *start, size_t length, int protection)
{
    return check_page(start), (int)syscall(SYS_mprotect, start, whole_pages(length), protection);
}

int madvise(void *start, size_t length, int advice)
{
    return check_page(start), (int)syscall(SYS_madvise, start, whole_pages(length), advice);
}

/* Only in place: the real kernel would move the mapping to any small page. */
void *mremap(void *start, size_t old_length, size_t new_length, int flags, ...)
{
    return check_page(start), (void *)syscall(SYS_mremap, start, old_length, new_length, flags & ~MREMAP_MAYMOVE);
}

int mincore(void *start, size_t length, unsigned char *flags)
{
    check_page(start);
    for (size_t page = 0; page < length / PAGE; page++) {
        unsigned char small[PAGE / 4096] = {0};
        syscall(SYS_mincore, (char *)start + page * PAGE, PAGE, small);
        flags[page] = !is_filled(small, sizeof small, 0);
    }
    return 0;
}

SCENARIO(the_page_size_is_read_at_run_time)
{
    size_t page = is_ours() ? PAGE : (size_t)sysconf(_SC_PAGESIZE);
    CHECK(is_aligned(valloc(1), page) && malloc_usable_size(pvalloc(1)) >= page);

    static char *blocks[400];
    uint64_t random = 1;
    for (int step = 0; step < 2000; step++) {
        int slot = step % 400;
        CHECK(blocks[slot] == NULL || is_filled(blocks[slot], 100, 1));
        size_t size = 100 + next_random(&random) % (step % 50 == 0 ? 3 * MIB : 400 * KIB);
        free(realloc(blocks[slot], size));
        CHECK(is_filled(blocks[slot] = calloc(1, size), size, 0));
        memset(blocks[slot], 1, size);
        if (step % 100 == 0)
            malloc_trim(0);
    }
    verify_heap();
}
