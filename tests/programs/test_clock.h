/* A clock that a test advances. The library finds its clock in the vDSO, so getauxval gives it an image of ours. libc
 * finds the real one by other means, and time and sleep work as ever. */
#ifndef TEST_CLOCK_H
#define TEST_CLOCK_H

#include "scenario.h"

#include <elf.h>
#include <fcntl.h>
#include <stddef.h>
#include <sys/auxv.h>
#include <time.h>

#ifdef __x86_64__
#define CLOCK_SYMBOL "__vdso_clock_gettime"
#else
#define CLOCK_SYMBOL "__kernel_clock_gettime"
#endif

static _Atomic long test_milliseconds = 1000000;
static _Atomic int test_clock_was_read;

/* As in the kernel's image, the names come straight after the symbols, and so mark their end. */
static struct clock_image {
    Elf64_Ehdr header;
    Elf64_Phdr segments[2];
    Elf64_Dyn dynamic[3];
    Elf64_Sym symbols[2];
    char names[1 + sizeof CLOCK_SYMBOL];
} clock_image = {
    .header = {.e_ident = ELFMAG, .e_phoff = offsetof(struct clock_image, segments), .e_phnum = 2},
    .segments = {{.p_type = PT_LOAD}, {.p_type = PT_DYNAMIC, .p_offset = offsetof(struct clock_image, dynamic)}},
    .dynamic = {{DT_SYMTAB, {offsetof(struct clock_image, symbols)}},
                {DT_STRTAB, {offsetof(struct clock_image, names)}}},
    .symbols = {[1] = {.st_name = 1}},
    .names = "\0" CLOCK_SYMBOL,
};

static int read_test_clock(__attribute__((unused)) clockid_t clock, struct timespec *time)
{
    long now = test_milliseconds;
    *time = (struct timespec){now / 1000, now % 1000 * 1000000};
    /* A store at every call would be a fence, and hide races. */
    if (!test_clock_was_read)
        test_clock_was_read = 1;
    return 0;
}

#ifdef __GLIBC__
unsigned long __getauxval(unsigned long type);
#define real_auxiliary_value __getauxval
#else
/* musl exports its getauxval under no other name. */
static unsigned long real_auxiliary_value(unsigned long type)
{
    Elf64_auxv_t entry;
    int file = open("/proc/self/auxv", O_RDONLY);
    do
        CHECK(read(file, &entry, sizeof entry) == sizeof entry);
    while (entry.a_type != type && entry.a_type != AT_NULL);
    close(file);
    return entry.a_un.a_val;
}
#endif

/* The library calls this before any constructor of the program runs. */
unsigned long getauxval(unsigned long type)
{
    if (type != AT_SYSINFO_EHDR)
        return real_auxiliary_value(type);
    clock_image.symbols[1].st_value = (uintptr_t)read_test_clock - (uintptr_t)&clock_image;
    return (uintptr_t)&clock_image;
}

#endif
