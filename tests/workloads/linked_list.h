/* The baseline: the textbook allocator, with one address-ordered list of free blocks that every call walks. */
#ifndef LINKED_LIST_H
#define LINKED_LIST_H

#include <stddef.h>
#include <unistd.h>

struct list_block {
    size_t size; /* Includes this header. */
    struct list_block *next;
};

static struct list_block *list_head;
static size_t list_heap_bytes, list_free_bytes;

static struct list_block **list_choose(size_t size)
{
    struct list_block **best = NULL;
    for (struct list_block **link = &list_head; *link != NULL; link = &(*link)->next) {
        if ((*link)->size < size || (best != NULL && (*link)->size >= (*best)->size))
            continue;
        best = link;
#ifdef LIST_BF
        if ((*link)->size > size)
            continue;
#endif
        break;
    }
    return best;
}

static void *list_malloc(size_t request)
{
    size_t size = sizeof(struct list_block) + (request + 15) / 16 * 16;
    struct list_block **link = list_choose(size);
    if (link == NULL) {
        struct list_block *fresh = sbrk((intptr_t)size);
        fresh->size = size;
        list_heap_bytes += size;
        return fresh + 1;
    }

    struct list_block *block = *link;
    if (block->size - size >= 2 * sizeof *block) {
        *link = (struct list_block *)((char *)block + size);
        **link = (struct list_block){block->size - size, block->next};
        block->size = size;
    } else {
        *link = block->next;
    }
    list_free_bytes -= block->size;
    return block + 1;
}

static void list_merge_with_next(struct list_block *block)
{
    if ((char *)block + block->size == (char *)block->next)
        *block = (struct list_block){block->size + block->next->size, block->next->next};
}

static void list_free(void *pointer)
{
    struct list_block *block = (struct list_block *)pointer - 1, *previous = NULL, **link = &list_head;
    for (; *link != NULL && *link < block; link = &previous->next)
        previous = *link;

    list_free_bytes += block->size;
    block->next = *link;
    *link = block;
    list_merge_with_next(block);
    if (previous != NULL)
        list_merge_with_next(previous);
}

#endif
