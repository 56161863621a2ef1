/* The parts of libc that malloc lab solutions call, for a 32-bit build. A solution's own definitions win.
 * Formatting and printing are dropped, except for a failed assertion. */
#include <stddef.h>
#include <stdint.h>

#define WEAK __attribute__((weak))
#define IGNORED(name)                                                                                                  \
    WEAK int name(void) { return 0; }

enum { STANDARD_ERROR = 2, ABORT_SIGNAL = 6 };

__attribute__((noreturn)) void exit_with_stack(int status);
int write(int file, const void *bytes, size_t count);
int raise(int signal);

WEAK void *stdout, *stderr;

IGNORED(printf)
IGNORED(fprintf)
IGNORED(vprintf)
IGNORED(vfprintf)
IGNORED(sprintf)
IGNORED(snprintf)
IGNORED(vsnprintf)
IGNORED(puts)
IGNORED(fputs)
IGNORED(putc)
IGNORED(putchar)
IGNORED(fputc)
IGNORED(fwrite)
IGNORED(fflush)
IGNORED(perror)

/* One year's starting code frees the records of its own driver, of which this one has none. */
IGNORED(free)

WEAK int getpagesize(void) { return 4096; }
WEAK int abs(int number) { return number < 0 ? -number : number; }
WEAK void exit(int status) { exit_with_stack(status); }
WEAK void abort(void) { raise(ABORT_SIGNAL); }

WEAK int *__errno_location(void)
{
    static int error;
    return &error;
}

WEAK size_t strlen(const char *text)
{
    size_t length = 0;
    while (text[length])
        length++;
    return length;
}

WEAK void __assert_fail(const char *condition)
{
    write(STANDARD_ERROR, "Assertion failed: ", strlen("Assertion failed: "));
    write(STANDARD_ERROR, condition, strlen(condition));
    abort();
}

WEAK void *memset(void *block, int value, size_t count)
{
    void *next = block;
    __asm__ volatile("rep stosb" : "+D"(next), "+c"(count) : "a"(value) : "memory");
    return block;
}

WEAK void *memmove(void *target, const void *source, size_t count)
{
    void *next = target;
    if ((uintptr_t)target - (uintptr_t)source >= count) {
        __asm__ volatile("rep movsb" : "+D"(next), "+S"(source), "+c"(count) : : "memory");
    } else {
        while (count-- > 0)
            ((volatile char *)target)[count] = ((const char *)source)[count];
    }
    return target;
}

/* Many solutions copy between blocks that overlap, which glibc's memcpy happens to survive. */
WEAK void *memcpy(void *target, const void *source, size_t count) { return memmove(target, source, count); }

WEAK int memcmp(const void *one, const void *other, size_t count)
{
    const unsigned char *left = one, *right = other;
    for (; count > 0; count--, left++, right++) {
        if (*left != *right)
            return *left - *right;
    }
    return 0;
}

WEAK int strcmp(const char *one, const char *other) { return memcmp(one, other, strlen(one) + 1); }
WEAK char *strcpy(char *target, const char *text) { return memmove(target, text, strlen(text) + 1); }
WEAK char *stpcpy(char *target, const char *text) { return strcpy(target, text) + strlen(text); }
WEAK void bzero(void *block, size_t count) { memset(block, 0, count); }
