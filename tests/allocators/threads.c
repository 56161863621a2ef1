/* ts_: one heap under a lock, and a heap for each thread. */
#include "textbook.h"

#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

enum { MOST_THREADS = 64 };

typedef struct {
    pthread_mutex_t lock;
    heap blocks;
} locked_heap;

static locked_heap shared, own[MOST_THREADS];
static pthread_mutex_t break_lock = PTHREAD_MUTEX_INITIALIZER;

static void lock_unless(enum fault fault, pthread_mutex_t *lock)
{
    if (!planted(fault))
        pthread_mutex_lock(lock);
}

static void unlock_unless(enum fault fault, pthread_mutex_t *lock)
{
    if (!planted(fault))
        pthread_mutex_unlock(lock);
}

static void *take_memory(size_t size)
{
    lock_unless(UNLOCKED_SBRK, &break_lock);
    void *start = sbrk(size);
    unlock_unless(UNLOCKED_SBRK, &break_lock);
    return start == (void *)-1 ? NULL : start;
}

/* A block's first bytes say which heap it goes back to. */
static void *allocate_from(locked_heap *owner, size_t size)
{
    lock_unless(NO_LOCK, &owner->lock);
    char *start = allocate(&owner->blocks, ALIGN + size, BEST);
    unlock_unless(NO_LOCK, &owner->lock);
    if (!start)
        return NULL;
    *(locked_heap **)start = owner;
    return start + ALIGN;
}

static locked_heap *owner_of(void *payload) { return *(locked_heap **)((char *)payload - ALIGN); }

static locked_heap *own_heap(void)
{
    static _Atomic int threads;
    static _Thread_local locked_heap *mine;
    return mine ? mine : (mine = &own[threads++ % MOST_THREADS]);
}

void *ts_malloc_lock(size_t size) { return allocate_from(&shared, size); }
void *ts_malloc_nolock(size_t size) { return allocate_from(own_heap(), size); }

void ts_free_lock(void *payload)
{
    locked_heap *owner = owner_of(payload);
    lock_unless(NO_LOCK, &owner->lock);
    release(&owner->blocks, (char *)payload - ALIGN);
    unlock_unless(NO_LOCK, &owner->lock);
}

void ts_free_nolock(void *payload)
{
    if (planted(FOREIGN_FREE_CRASHES) && owner_of(payload) != own_heap())
        abort();
    ts_free_lock(payload);
}
