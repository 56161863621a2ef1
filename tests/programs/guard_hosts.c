/* Programs whose signal handlers, limits or kernel the guard must get along with. A scenario whose name starts with
 * "caught" ends in a use after free. */
#include "seccomp.h"

#include <execinfo.h>
#include <fcntl.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>

static sigjmp_buf recovery;
static struct sigaction previous;
static volatile int faults;

static void use_after_free(void)
{
    volatile char *block = malloc(40);
    free(opaque((void *)block));
    block[8] = 1;
}

static void allocate_once(void) { free(opaque(malloc(8))); }

static void touch_a_closed_page(void) { *(volatile char *)mmap(NULL, 1, PROT_NONE, MAP_PRIVATE | MAP_ANON, -1, 0) = 1; }

static void recover(int signal)
{
    faults += signal == SIGSEGV;
    siglongjmp(recovery, 1);
}

static void chain(int signal, siginfo_t *info, void *context)
{
    CHECK(++faults == 1);
    if (previous.sa_flags & SA_SIGINFO)
        previous.sa_sigaction(signal, info, context);
    else
        previous.sa_handler(signal);
}

static void survive_a_fault(void)
{
    allocate_once();
    if (sigsetjmp(recovery, 1) == 0)
        touch_a_closed_page();
}

static void expect_death(void (*run)(void))
{
    int status;
    if (fork() == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        alarm(60);
        run();
        _exit(0);
    }
    CHECK(wait(&status) > 0 && WIFSIGNALED(status) && WTERMSIG(status) == SIGSEGV);
}

static void raise_the_signal(void) { raise(SIGSEGV); }

SCENARIO(other_faults_kill_as_before)
{
    allocate_once();
    expect_death(touch_a_closed_page);
    expect_death(raise_the_signal);
}

SCENARIO(other_faults_reach_the_programs_handler)
{
    for (int round = 1; round <= 20; round++) {
        signal(SIGSEGV, recover);
        survive_a_fault();
        CHECK(faults == round);
    }
}

SCENARIO(a_handler_may_call_the_one_before_it)
{
    signal(SIGSEGV, recover);
    allocate_once();
    sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = chain, .sa_flags = SA_SIGINFO}, &previous);
    survive_a_fault();
    CHECK(faults == 2);
}

SCENARIO(a_handler_may_be_taken_away_again)
{
    sigaction(SIGSEGV, &(struct sigaction){.sa_handler = recover}, &previous);
    survive_a_fault();
    sigaction(SIGSEGV, &previous, NULL);
    allocate_once();
    expect_death(touch_a_closed_page);
}

SCENARIO(the_program_sees_only_its_own_actions)
{
    struct sigaction seen, own = {.sa_handler = recover, .sa_flags = SA_NODEFER};
    CHECK(sigaction(SIGSEGV, &own, &seen) == 0 && seen.sa_handler == SIG_DFL && !(seen.sa_flags & SA_SIGINFO));
    allocate_once();
    CHECK(sigaction(SIGSEGV, NULL, &seen) == 0 && seen.sa_handler == recover);
    CHECK((seen.sa_flags & (SA_SIGINFO | SA_ONSTACK | SA_NODEFER)) == SA_NODEFER);
    CHECK(signal(SIGSEGV, SIG_IGN) == recover && __sysv_signal(SIGSEGV, SIG_DFL) == SIG_IGN);
    CHECK(signal(SIGSEGV, SIG_DFL) == SIG_DFL && signal(SIGKILL, recover) == SIG_ERR && errno == EINVAL);
}

static void chain_unless_it_is_this_one(int signal, siginfo_t *info, void *context)
{
    CHECK(++faults == 1 && previous.sa_sigaction == chain_unless_it_is_this_one && info && context);
    recover(signal);
}

SCENARIO(a_handler_may_be_installed_twice)
{
    for (int round = 0; round < 2; round++) {
        struct sigaction own = {.sa_sigaction = chain_unless_it_is_this_one, .sa_flags = SA_SIGINFO};
        sigaction(SIGSEGV, &own, &previous);
        allocate_once();
    }
    survive_a_fault();
}

SCENARIO(more_actions_than_the_guard_can_displace)
{
    for (int round = 1; round <= 20; round++) {
        struct sigaction own = {.sa_handler = recover};
        sigaddset(&own.sa_mask, SIGRTMIN + round);
        sigaction(SIGSEGV, &own, NULL);
        survive_a_fault();
        CHECK(faults == round);
    }
}

SCENARIO(a_child_of_vfork_has_actions_of_its_own)
{
    signal(SIGSEGV, recover);
    if (vfork() == 0) {
        signal(SIGSEGV, SIG_DFL);
        _exit(0);
    }
    survive_a_fault();
    CHECK(faults == 1);
}

static volatile int depths[2];

static void measure_depth(int signal)
{
    void *frames[64];
    depths[signal == SIGSEGV] = backtrace(frames, 64);
}

SCENARIO(a_handler_finds_no_other_frame_above_it)
{
    const int signals[] = {SIGUSR1, SIGSEGV};
    for (volatile int i = 0; i < 2; i++) {
        signal(signals[i], measure_depth);
        raise(signals[i]);
    }
    CHECK(depths[0] > 2 && depths[0] == depths[1]);
}

/* Some servers test their memory when they crash. SIGSEGV is blocked meanwhile, so a second fault would be fatal. */
static void read_all_memory(int signal)
{
    static char maps[4 * MIB];
    size_t length = 0, pages = 0;
    int file = open("/proc/self/maps", O_RDONLY);
    for (ssize_t count; (count = read(file, maps + length, sizeof maps - 1 - length)) > 0;)
        length += count;
    for (char *line = maps, *rest; line < maps + length; line = strchr(line, '\n') + 1) {
        char *page = (char *)strtoul(line, &rest, 16), *end = (char *)strtoul(rest + 1, &rest, 16);
        for (; strncmp(rest, " rw", 3) == 0 && page < end; page += getpagesize(), pages++)
            (void)*(volatile char *)page;
    }
    CHECK(pages > 100);
    recover(signal);
}

SCENARIO(a_crash_handler_may_read_all_memory)
{
    for (int i = 0; i < 3000; i++)
        free(i % 3 ? opaque(malloc(i * 10)) : (opaque(malloc(i)), NULL));
    signal(SIGSEGV, read_all_memory);
    survive_a_fault();
    CHECK(faults == 1);
}

SCENARIO(a_mapping_among_the_guarded_blocks_is_left_alone)
{
    char *block = opaque(malloc(100));
    char *wanted = (char *)((uintptr_t)block & -(64 * KIB)) + 128 * KIB;
    char *own = mmap(wanted, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
    memset(own, 7, MIB);
    for (int i = 0; i < 1000; i++)
        free(memset(malloc(100), 1, 100));
    CHECK(is_filled(own, MIB, 7));
}

SCENARIO(appending_to_a_large_block_seldom_moves_it)
{
    char *block = NULL;
    size_t moved = 0, size = 0;
    for (; size < 32 * MIB; size += 16 * KIB) {
        char *before = opaque(block);
        block = realloc(block, size + 16 * KIB);
        moved += block != before ? size : 0;
        memset(block + size, 1, 16 * KIB);
    }
    CHECK(is_filled(block, size, 1) && moved < 10 * size);
}

SCENARIO(no_request_fails_at_the_limit_on_mappings)
{
    size_t page = getpagesize();
    free(memset(malloc(64 * KIB), 1, 64 * KIB));
    char *range = mmap(NULL, 140000 * page, PROT_NONE, MAP_PRIVATE | MAP_ANON, -1, 0), *next = range;
    while (next < range + 139000 * page && mprotect(next + page, page, PROT_READ) == 0)
        next += 2 * page;
    munmap(range, 100 * page);
    for (int i = 0; i < 5000; i++)
        CHECK(calloc(1, 100) != NULL);
}

static int overflow_the_stack(int depth)
{
    volatile char frame[1024] = {(char)depth};
    return opaque_size(depth) < SIZE_MAX ? overflow_the_stack(depth + 1) + frame[0] : 0;
}

SCENARIO(a_stack_overflow_reaches_a_handler_on_its_own_stack)
{
    static char stack[64 * KIB];
    CHECK(setrlimit(RLIMIT_STACK, &(struct rlimit){MIB, MIB}) == 0);
    sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL);
    sigaction(SIGSEGV, &(struct sigaction){.sa_handler = recover, .sa_flags = SA_ONSTACK}, NULL);
    allocate_once();
    if (sigsetjmp(recovery, 1) == 0)
        overflow_the_stack(0);
    CHECK(faults == 1);
}

static size_t count_mappings(void)
{
    size_t lines = 0;
    char text[4096];
    int file = open("/proc/self/maps", O_RDONLY);
    for (ssize_t length; (length = read(file, text, sizeof text)) > 0;) {
        while (length-- > 0)
            lines += text[length] == '\n';
    }
    return lines;
}

/* From here on, madvise refuses what a kernel before 6.13 does not know. The program then starts again. */
static void restart_on_an_old_kernel(char *scenario)
{
    enum { INSTALL_GUARD = 102 };
    struct sock_filter rules[] = {LOAD(nr),
                                  SKIP_IF(SYS_madvise, 1),
                                  RETURN(SECCOMP_RET_ALLOW),
                                  LOAD(args[2]),
                                  SKIP_IF(INSTALL_GUARD, 1),
                                  RETURN(SECCOMP_RET_ALLOW),
                                  RETURN(SECCOMP_RET_ERRNO | EINVAL)};
    if (getenv("RESTARTED"))
        return;
    install_filter(rules, sizeof rules / sizeof *rules);
    setenv("RESTARTED", "1", 1);
    execl("/proc/self/exe", "program", scenario, NULL);
}

SCENARIO(an_old_kernel_keeps_mappings_for_the_program)
{
    restart_on_an_old_kernel("an_old_kernel_keeps_mappings_for_the_program");
    for (int i = 0; i < 40000; i++)
        CHECK(calloc(1, 4 * KIB - 16) != NULL);
    CHECK(count_mappings() < 21000);
}

SCENARIO(caught_on_an_old_kernel)
{
    restart_on_an_old_kernel("caught_on_an_old_kernel");
    use_after_free();
}

SCENARIO(caught_past_the_programs_handler)
{
    signal(SIGSEGV, recover);
    if (sigsetjmp(recovery, 1) == 0)
        use_after_free();
}

SCENARIO(caught_after_the_program_has_put_the_old_handler_back)
{
    signal(SIGSEGV, signal(SIGSEGV, recover));
    use_after_free();
}

SCENARIO(caught_in_locked_memory)
{
    allocate_once();
    if (mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) != 0)
        _exit(SKIPPED);
    use_after_free();
}

SCENARIO(caught_after_many_blocks_have_come_and_gone)
{
    for (size_t size = 100; size < 20000; size++) {
        void *block = calloc(1, size);
        CHECK(is_filled(block, 100, 0));
        free(memset(block, 1, 100));
    }
    use_after_free();
}
