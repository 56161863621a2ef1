/* The driver makes a script's calls on the allocator under test, and notes what each gave. It judges nothing but the
 * blocks' contents. The script is a file that both sides map, so the notes outlive a crash. */
#ifndef DRIVER_H
#define DRIVER_H

#include <stdbool.h>
#include <stdint.h>

/* ScriptFile.cs has the same layouts, and Script.cs, Course.cs and Run.cs the same enums. */
enum kind {
    MALLOC,
    CALLOC,
    REALLOC,
    FREE,
    GETTER,
    REALLOC_OF_NULL,
    RESTART,
    EXHAUST,
    FREE_AGAIN,
    FREE_INSIDE,
    FREE_FOREIGN
};
enum heap_source { OWN, KIT, GIVEN };
enum threading { ONE_THREAD, IN_TURN, AT_ONCE };
enum ending { EXITED, FINISHED, CRASHED, HUNG, DAMAGED, NOT_ZEROED, SBRK_RACE, NO_TIME, NO_MEMORY, NOT_LOADED };

struct call {
    uint32_t kind;
    uint32_t thread;
    uint32_t block;   /* For a getter: which one. */
    int32_t previous; /* The last call that gave the same block, or -1. */
    uint64_t size;
    uint64_t result;
    uint64_t heap_end;
    uint32_t order; /* From 1, and 0 until it is made. A block is surely live between the orders of its calls. */
    uint16_t is_live, is_done;
};

enum { MOST_FRAMES = 32 };

struct script {
    uint64_t count, threads, threading, is_timed;
    uint64_t call_limit_ms, run_limit_ms, heap_limit;
    uint64_t heap_source, heap_address, init_argument;
    uint64_t heap_start, load_address, nanoseconds;
    uint32_t made; /* The last order given out. */
    uint32_t signal;
    uint64_t ending;
    int64_t current; /* The call being made; -1 while the allocator starts. */
    int64_t touched; /* The call whose block the driver is reading or writing, or -1. */
    uint64_t offset; /* The first wrong byte of that block. */
    uint64_t frames[MOST_FRAMES];
    struct call calls[];
};

extern struct script *script;

/* watchdog.c */
void confine(void);
void start_watchdog(void);
uint64_t nanoseconds_now(void);
__attribute__((noreturn)) void end_run(enum ending ending);
__attribute__((noreturn)) void exit_with_stack(int status);

/* payload.c */
void prepare_pattern(void);
void fill_block(const struct call *call);
void verify_block(const struct call *call, uint64_t address, uint64_t size);
void verify_zeros(const struct call *call);

/* host64.c or host32.c */
void load_allocator(const char *path, bool replaces_libc);
void *find_function(const char *name);
void *current_break(void);
void run_threads(void (*body)(uint32_t thread));
void let_others_run(void);

#endif
