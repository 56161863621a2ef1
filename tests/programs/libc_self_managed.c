/* Correct programs that manage their own limits, descriptors and page protections. These run on glibc too. */
#include "libc_probe.h"

#include <signal.h>
#include <sys/stat.h>

static void set_limit(int resource, size_t value) { CHECK(setrlimit(resource, &(struct rlimit){value, value}) == 0); }

/* Allocates and frees so many bytes, with little of them live. The calls are enough for every sampler to pick some. */
static void churn(size_t total)
{
    void *held[64] = {0};
    uint64_t random = 1;
    for (size_t call = 0, size; total > 0; call++, total -= size < total ? size : total) {
        size = 1 + next_random(&random) % (call % 256 == 0 ? 256 * KIB : 2 * KIB);
        free(held[call % 64]);
        CHECK((held[call % 64] = malloc(size)) != NULL);
        memset(held[call % 64], 1, size);
    }
    for (int i = 0; i < 64; i++)
        free(held[i]);
}

/* Half of the room must be there for small blocks, for a large one, and for a mapping of the program's own. */
static void work_within(int resource, size_t limit, size_t room)
{
    set_limit(resource, limit);
    churn(room);
    free_chain(allocate_chain(room / 2, 3000));
    free_chain(allocate_chain(room / 2, room / 2));
    malloc_trim(0);
    CHECK(mmap(NULL, room / 2, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
}

SCENARIO(the_address_space_is_limited_before_the_first_call) { work_within(RLIMIT_AS, 128 * MIB, 96 * MIB); }

SCENARIO(the_address_space_is_limited_after_some_work)
{
    churn(64 * MIB);
    work_within(RLIMIT_AS, 128 * MIB, 96 * MIB);
}

SCENARIO(the_data_is_limited_before_the_first_call) { work_within(RLIMIT_DATA, 64 * MIB, 48 * MIB); }

SCENARIO(the_data_is_limited_after_some_work)
{
    churn(64 * MIB);
    work_within(RLIMIT_DATA, 64 * MIB, 48 * MIB);
}

/* Only the soft limit is lowered, so that it can be raised again. */
static void run_out_and_recover(int resource)
{
    struct rlimit old;
    CHECK(getrlimit(resource, &old) == 0 && setrlimit(resource, &(struct rlimit){64 * MIB, old.rlim_max}) == 0);
    void *chain = NULL;
    size_t total = 0;
    for (void **block; total < 128 * MIB && (block = malloc(20000)) != NULL; total += 20000) {
        *block = chain;
        chain = block;
    }
    CHECK(errno == ENOMEM && total > 24 * MIB && total < 64 * MIB);
    CHECK(setrlimit(resource, &old) == 0);
    free_chain(allocate_chain(16 * MIB, 20000));
    free_chain(chain);
}

SCENARIO(a_full_address_space_gives_null_until_the_limit_is_raised) { run_out_and_recover(RLIMIT_AS); }

SCENARIO(full_data_gives_null_until_the_limit_is_raised) { run_out_and_recover(RLIMIT_DATA); }

/* The usual limit on locked memory is 8 MiB. It does not bind root, so root becomes nobody. */
static void accept_the_usual_lock_limit(void)
{
    if (setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){8 * MIB, 8 * MIB}) != 0 || (geteuid() == 0 && setuid(65534) != 0))
        _exit(SKIPPED);
}

SCENARIO(all_memory_is_locked_from_the_start)
{
    accept_the_usual_lock_limit();
    CHECK(mlockall(MCL_CURRENT | MCL_FUTURE) == 0);
    for (int i = 0; i < 30000; i++) {
        void *block = calloc(1, 500);
        CHECK(block != NULL && is_filled(block, 500, 0));
        free(memset(block, 1, 500));
    }
}

SCENARIO(a_locked_block_is_freed_and_calloc_still_gives_zeros)
{
    accept_the_usual_lock_limit();
    for (size_t size = 100; size < 2 * MIB; size *= 5) {
        void *secret = memset(malloc(size), 9, size);
        CHECK(mlock(secret, size) == 0);
        free(secret);
        malloc_trim(0);
        CHECK(is_filled(calloc(1, size), size, 0));
    }
}

/* Writing past this limit raises SIGXFSZ, which kills. */
SCENARIO(no_file_may_grow)
{
    set_limit(RLIMIT_FSIZE, 0);
    churn(64 * MIB);
    CHECK(allocate_chain(16 * MIB, 4000) != NULL);
}

SCENARIO(no_descriptor_may_be_opened)
{
    set_limit(RLIMIT_NOFILE, 0);
    churn(64 * MIB);
    CHECK(allocate_chain(16 * MIB, 4000) != NULL);
}

static int lowest_free_descriptor(void)
{
    int file = dup(STDIN_FILENO);
    CHECK(file >= 0 && close(file) == 0);
    return file;
}

SCENARIO(every_descriptor_under_a_low_limit_is_the_programs)
{
    int is_inherited[32];
    for (int file = 0; file < 32; file++)
        is_inherited[file] = fcntl(file, F_GETFD) >= 0;
    set_limit(RLIMIT_NOFILE, 32);
    churn(32 * MIB);
    for (int file = 0; file < 32; file++)
        CHECK(is_inherited[file] || dup(STDIN_FILENO) == file);
    churn(32 * MIB);
}

static int is_same_file(int first, int second)
{
    struct stat one, other;
    return fstat(first, &one) == 0 && fstat(second, &other) == 0 && one.st_dev == other.st_dev &&
           one.st_ino == other.st_ino;
}

/* As a daemon does. Whatever the library had open, its number is now a file of the program's. */
SCENARIO(every_descriptor_is_closed_and_used_again)
{
    churn(32 * MIB);
    for (int file = 3, limit = getdtablesize(); file < limit && file < 1 << 20; file++)
        close(file);
    int own = fileno(tmpfile()), last = own;
    for (int file; last < 1023 && (file = dup(own)) >= 0;)
        last = file;
    CHECK(allocate_chain(32 * MIB, 4000) != NULL);
    churn(32 * MIB);
    for (int file = own; file <= last; file++)
        CHECK(is_same_file(file, own));
    CHECK(lseek(own, 0, SEEK_END) == 0);
}

SCENARIO(a_closed_standard_descriptor_stays_free)
{
    CHECK(close(STDIN_FILENO) == 0);
    churn(64 * MIB);
    CHECK(open("/dev/null", O_RDONLY) == STDIN_FILENO);
}

static atomic_int is_over;

/* Each new peak is a reason for a profile to look at the process. */
static void *grow_in_steps(void *unused)
{
    for (int step = 0; step < 64; step++) {
        CHECK(allocate_chain(MIB, 4000) != NULL);
        usleep(20000);
    }
    is_over = 1;
    return unused;
}

/* The other thread only allocates, so this one alone decides which descriptors are open. */
SCENARIO(descriptors_stay_as_set_while_another_thread_allocates)
{
    int own = fileno(tmpfile()), next = lowest_free_descriptor();
    pthread_t grower = start_thread(grow_in_steps, NULL);
    while (!is_over) {
        CHECK(dup2(own, next) == next && is_same_file(next, own) && close(next) == 0);
        CHECK(lowest_free_descriptor() == next);
    }
    join_thread(grower);
}

static char *watched;
static size_t page, watched_size;
static volatile sig_atomic_t faults;

static void open_the_page(int signal_number, siginfo_t *fault, void *context)
{
    size_t offset = (size_t)((char *)fault->si_addr - watched);
    CHECK(signal_number == SIGSEGV && context != NULL && offset < watched_size);
    CHECK(mprotect(watched + offset / page * page, page, PROT_READ | PROT_WRITE) == 0);
    faults++;
}

static char *new_pages(size_t count)
{
    page = (size_t)getpagesize();
    char *block = aligned_alloc(page, count * page);
    CHECK(block != NULL);
    return memset(block, 5, count * page);
}

/* Enough blocks that a guard which samples meets some. */
static void handle_faults_in_own_blocks(int protection)
{
    CHECK(sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = open_the_page, .sa_flags = SA_SIGINFO}, NULL) == 0);
    for (int round = 0; round < 30000; round++) {
        size_t count = round % 1000 == 0 ? 300 : 1;
        watched = new_pages(count);
        watched_size = count * page;
        faults = 0;
        CHECK(mprotect(watched, watched_size, protection) == 0);
        for (size_t i = 0; i < count; i++)
            CHECK(++((volatile char *)watched)[i * page + 7] == 6);
        CHECK((size_t)faults == count);
        free(watched);
    }
}

SCENARIO(a_handler_opens_a_block_that_was_made_read_only) { handle_faults_in_own_blocks(PROT_READ); }

SCENARIO(a_handler_opens_a_block_that_was_closed) { handle_faults_in_own_blocks(PROT_NONE); }

/* So many pass the bounds within which every block is guarded. */
SCENARIO(blocks_are_left_closed_at_exit)
{
    page = (size_t)getpagesize();
    for (size_t i = 0; i < 12000; i++) {
        void *block = i % 2 == 0 ? pvalloc(100) : valloc(page + 100);
        CHECK(block != NULL && mprotect(block, page, i % 3 == 0 ? PROT_READ : PROT_NONE) == 0);
    }
    churn(16 * MIB);
}

/* mprotect rounds the length up, and so closes whatever follows a block in its page. No call comes after it. */
SCENARIO(small_blocks_are_closed_just_before_exit)
{
    static void *secrets[12000];
    for (size_t i = 0; i < sizeof secrets / sizeof *secrets; i++)
        CHECK((secrets[i] = valloc(100)) != NULL);
    for (size_t i = 0; i < sizeof secrets / sizeof *secrets; i++)
        CHECK(mprotect(secrets[i], 100, PROT_NONE) == 0);
}

static void *use_some_stack(void *unused) { return churn(MIB), unused; }

SCENARIO(a_thread_runs_on_a_block_whose_first_page_is_closed)
{
    for (int round = 0; round < 20; round++) {
        char *stack = new_pages(64);
        pthread_attr_t attributes;
        pthread_t thread;
        CHECK(mprotect(stack, page, PROT_NONE) == 0 && pthread_attr_init(&attributes) == 0);
        CHECK(pthread_attr_setstack(&attributes, stack + page, 63 * page) == 0);
        CHECK(pthread_create(&thread, &attributes, use_some_stack, NULL) == 0);
        join_thread(thread);
        CHECK(mprotect(stack, page, PROT_READ | PROT_WRITE) == 0 && is_filled(stack, page, 5));
        free(stack);
    }
}
