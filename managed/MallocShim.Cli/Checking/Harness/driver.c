/* usage: driver SCRIPT LIBRARY INIT MALLOC FREE REALLOC CALLOC RESET GETTER...
 * The words after LIBRARY name functions. An empty one stands for none. */
#include "driver.h"
#include "memlib.h"

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { MOST_GETTERS = 4, SHORT_SCRIPT = 100 };

struct script *script;

/* mymalloc and myfree take a file and a line, in either order; the others ignore both. A pointer will do for each. */
static const char caller[] = "check";
static void (*init)(uintptr_t first, size_t size);
static void (*reset)(void);
static void *(*allocate)(size_t size, const char *file, const char *line);
static void (*release)(void *block, const char *file, const char *line);
static void *(*resize)(void *block, size_t size, const char *file, const char *line);
static void *(*allocate_zeroed)(size_t count, size_t size);
static unsigned long (*getters[MOST_GETTERS])(void);

/* What a foreign pointer points into. The zeros around it read as a header of size 0. */
static _Alignas(64) char foreign[256];

static uint64_t heap_end(void)
{
    return script->heap_source == OWN ? (uintptr_t)current_break() : (uintptr_t)mem_heap_hi() + 1;
}

/* An adapter calls this where its course's kit would refuse in a way that the years differ over. */
void mem_is_exhausted(void) { end_run(NO_MEMORY); }

static uint64_t refusals_in_call, largest_heap_of_course;

/* An adapter calls this where it refuses, though another year's kit might not. */
void mem_note_refusal(size_t largest_heap)
{
    refusals_in_call++;
    largest_heap_of_course = largest_heap;
}

/* An allocator that goes on after such a refusal may count the pages of a larger heap itself. It is wrong for sure only
 * if its block lies beyond any year's heap. */
static bool may_expect_larger_heap(const struct call *call)
{
    if (!call->result)
        return refusals_in_call > 1;
    return refusals_in_call > 0 && call->result + call->size - script->heap_start <= largest_heap_of_course;
}

static void start_allocator(void)
{
    if (script->heap_source == GIVEN)
        init((uintptr_t)mem_sbrk(script->heap_limit), script->heap_limit);
    else if (init)
        init(script->init_argument, 0);
}

/* A heap that is given is new each time. The other kits leave the old contents in theirs. */
static void restart(const struct call *call)
{
    for (struct call *earlier = script->calls; earlier < call; earlier++)
        earlier->is_live = false;
    if (script->heap_source == GIVEN)
        mem_init();
    else
        (reset ? reset : mem_reset_brk)();
    start_allocator();
}

static void give_order(struct call *call) { call->order = __atomic_add_fetch(&script->made, 1, __ATOMIC_SEQ_CST); }

static uint64_t invoke(const struct call *call, void *old)
{
    switch (call->kind) {
    case MALLOC:
        return (uintptr_t)allocate(call->size, caller, caller);
    case CALLOC:
        return (uintptr_t)allocate_zeroed(1, call->size);
    case REALLOC:
        return (uintptr_t)(old ? resize(old, call->size, caller, caller) : allocate(call->size, caller, caller));
    case REALLOC_OF_NULL:
        return (uintptr_t)resize(NULL, call->size, caller, caller);
    case FREE:
    case FREE_AGAIN:
    case FREE_INSIDE:
        if (old)
            release((char *)old + call->size, caller, caller);
        return 0;
    case FREE_FOREIGN:
        release(foreign + sizeof foreign / 2, caller, caller);
        return 0;
    case RESTART:
        restart(call);
        return 0;
    case EXHAUST:
        mem_refuse();
        return 0;
    default:
        return getters[call->block]();
    }
}

static void verify_live_blocks(uint64_t count)
{
    for (const struct call *call = script->calls; call < script->calls + count; call++) {
        if (call->is_live)
            verify_block(call, call->result, call->size);
    }
}

static void make_call(struct call *call)
{
    struct call *previous = call->previous >= 0 ? &script->calls[call->previous] : NULL;
    uint64_t old = previous ? previous->result : 0;
    script->current = call - script->calls;
    if (old && call->kind < FREE_AGAIN) {
        verify_block(previous, old, previous->size);
        previous->is_live = false;
    }

    if (call->kind == FREE)
        give_order(call);
    refusals_in_call = 0;
    call->result = invoke(call, (void *)(uintptr_t)old);
    if (may_expect_larger_heap(call))
        end_run(NO_MEMORY);
    call->heap_end = heap_end();
    if (call->kind != FREE)
        give_order(call);

    if (call->heap_end > script->heap_start + script->heap_limit || (call->kind == REALLOC && !call->result))
        end_run(NO_MEMORY);
    if (call->kind == FREE || call->kind == GETTER || !call->result)
        return;
    if (old)
        verify_block(previous, call->result, call->size);
    if (call->kind == CALLOC)
        verify_zeros(call);
    fill_block(call);
    call->is_live = true;
}

static void run_thread(uint32_t thread)
{
    for (uint32_t index = 0; index < script->count; index++) {
        struct call *call = &script->calls[index];
        if (call->thread != thread)
            continue;

        int32_t awaited = script->threading == IN_TURN ? (int32_t)index - 1 : call->previous;
        while (awaited >= 0 && !__atomic_load_n(&script->calls[awaited].is_done, __ATOMIC_SEQ_CST))
            let_others_run();
        make_call(call);

        /* Looking after every call finds the very one that does damage. */
        if (script->count <= SHORT_SCRIPT && script->threading != AT_ONCE)
            verify_live_blocks(index);
        __atomic_store_n(&call->is_done, true, __ATOMIC_SEQ_CST);
    }
}

/* Makes the calls and nothing else, so that the time is the allocator's. */
static void run_timed(void)
{
    for (uint32_t index = 0; index < script->count; index++)
        script->calls[index].result = 0;

    uint64_t start = nanoseconds_now();
    for (uint32_t index = 0; index < script->count; index++) {
        struct call *call = &script->calls[index];
        call->result = invoke(call, call->previous >= 0 ? (void *)(uintptr_t)script->calls[call->previous].result : 0);
        script->made++;
    }
    script->nanoseconds = nanoseconds_now() - start;
}

static void *find(const char *name) { return name[0] ? find_function(name) : NULL; }

int main(int count, char **words)
{
    int file = open(words[1], O_RDWR);
    script = mmap(NULL, lseek(file, 0, SEEK_END), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (script == MAP_FAILED)
        return 2;

    confine();
    prepare_pattern();
    start_watchdog();
    load_allocator(words[2], strcmp(words[4], "malloc") == 0);
    init = find(words[3]);
    allocate = find(words[4]);
    release = find(words[5]);
    resize = find(words[6]);
    allocate_zeroed = find(words[7]);
    reset = find(words[8]);
    for (int getter = 0; getter < MOST_GETTERS && 9 + getter < count; getter++)
        getters[getter] = find(words[9 + getter]);

    if (script->heap_source != OWN) {
        mem_heap_address = script->heap_address;
        mem_init();
        script->heap_start = (uintptr_t)mem_heap_lo();
    }
    start_allocator();

    if (script->is_timed) {
        run_timed();
    } else {
        if (script->threading == ONE_THREAD)
            run_thread(0);
        else
            run_threads(run_thread);
        verify_live_blocks(script->count);
    }
    end_run(FINISHED);
}
