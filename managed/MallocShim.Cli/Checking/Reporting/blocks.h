char *heap_start, *old_break;
unsigned long value;

#define fail_if(condition)                                                                                             \
    if (condition) {                                                                                                   \
        fprintf(stderr, "line %d: the fault is there: %s\n", __LINE__, #condition);                                    \
        _exit(1);                                                                                                      \
    }

static inline char pattern(size_t offset, size_t number) { return 1 + (number * 37 + offset) % 251; }

static inline void fill(char *block, size_t size, size_t number)
{
    for (size_t offset = 0; block && offset < size; offset++)
        block[offset] = pattern(offset, number);
}

static inline int is_intact(const char *block, size_t size, size_t number)
{
    size_t offset = 0;
    while (block && offset < size && block[offset] == pattern(offset, number))
        offset++;
    return !block || offset == size;
}

static inline int is_zero(const char *block, size_t size)
{
    while (block && size > 0 && block[size - 1] == 0)
        size--;
    return !block || size == 0;
}
