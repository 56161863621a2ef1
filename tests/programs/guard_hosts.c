/* Programs whose signal handlers, limits or kernel the guard must get along with. A scenario whose name starts with
 * "caught" ends in a use after free. */
#include "seccomp.h"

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

/* Each guarded call puts the library's handler in front again. */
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
    CHECK(count_mappings() < 45000);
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
