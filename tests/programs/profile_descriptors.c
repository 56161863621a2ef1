/* Programs that manage their own descriptors while they are watched. An open among threads would take the lowest free
 * number, so they count every open. */
#include "seccomp.h"
#include "test_clock.h"

#include <fcntl.h>
#include <signal.h>

#define HOLDER __attribute__((noipa)) static void

enum { FIRST_FREE = 3, KEPT_FILES = 5, OUR_OWN_CALL = 0x5EED };

static _Atomic int opens;
static int replacement = -1;

/* The fifth argument, which openat ignores, lets the handler's own call through the filter. */
static void count_open(__attribute__((unused)) int signal, __attribute__((unused)) siginfo_t *info, void *context)
{
    ucontext_t *state = context;
    long arguments[] = ARGUMENTS(state->uc_mcontext);
    long file = syscall(SYS_openat, arguments[0], arguments[1], arguments[2], arguments[3], OUR_OWN_CALL);
    RESULT(state->uc_mcontext) = file < 0 ? -errno : file;
    opens++;
    if (file >= 0 && replacement >= 0)
        CHECK(dup2(replacement, (int)file) == file);
}

static void *do_nothing(void *result) { return result; }

static void count_opens_among_threads(void)
{
    struct sock_filter rules[] = {
        LOAD(args[4]),          SKIP_IF(OUR_OWN_CALL, 2),  LOAD(nr),
        SKIP_IF(SYS_openat, 1), RETURN(SECCOMP_RET_ALLOW), RETURN(SECCOMP_RET_TRAP),
    };
    CHECK(sigaction(SIGSYS, &(struct sigaction){.sa_sigaction = count_open, .sa_flags = SA_SIGINFO}, NULL) == 0);
    install_filter(rules, sizeof rules / sizeof *rules);
    join_thread(start_thread(do_nothing, NULL));
}

HOLDER hold(void) { memset(opaque(malloc(5 * MIB)), 1, 5 * MIB); }

/* Each second brings a census, and a point of the history. */
static void allocate_for(int seconds, void (*between)(void))
{
    for (int i = 0; i < seconds; i++, test_milliseconds += 1000) {
        between();
        free(opaque(malloc(MIB)));
    }
}

static void leave_descriptors(void) {}

static void close_descriptors(void) { closefrom(FIRST_FREE); }

/* The first sample in a library makes the profile look for its path. */
static void allocate_in_libc(void)
{
    static char text[MIB];
    memset(text, 'x', sizeof text - 1);
    free(opaque(strdup(text)));
}

/* An open at exit would kill the process. */
static void run_without_opens(void)
{
    count_opens_among_threads();
    allocate_for(10, leave_descriptors);
    allocate_in_libc();
    hold();
    CHECK(opens == 0 && signal(SIGSYS, SIG_DFL) != SIG_ERR);
    exit(0);
}

SCENARIO(has_threads) { run_without_opens(); }

SCENARIO(has_a_child_with_threads)
{
    join_thread(start_thread(do_nothing, NULL));
    run_in_child(run_without_opens);
}

static void drop_privileges_and_run(void)
{
    CHECK(getuid() != 0 || setuid(65534) == 0);
    CHECK(prctl(PR_SET_DUMPABLE, 0) == 0);
    run_without_opens();
}

SCENARIO(has_a_child_without_privileges) { run_in_child(drop_privileges_and_run); }

/* The waits of 1, 2, 4 ... 512 seconds allow 10 turns. The profile's own file takes two opens in each. */
SCENARIO(keeps_closing_descriptors)
{
    count_opens_among_threads();
    allocate_for(1000, close_descriptors);
    hold();
    CHECK(opens > 0 && opens <= 10 * (KEPT_FILES + 1));
}

/* The program's file lands on each number that the library opens, before the library can move it. */
SCENARIO(takes_each_opened_number)
{
    close_descriptors();
    int own = open("own", O_WRONLY | O_CREAT, 0600);
    count_opens_among_threads();
    replacement = own;
    allocate_for(2, leave_descriptors);
    replacement = -1;
    hold();
    CHECK(opens > 0 && lseek(own, 0, SEEK_END) == 0);
    for (int file = own; file <= own + opens; file++)
        CHECK(close(file) == 0);
}

/* Prints the library's lowest descriptor. Those that the process inherited stay open across an exec. */
SCENARIO(finds_the_kept_files)
{
    hold();
    int file = 0;
    while (file < 1024 && fcntl(file, F_GETFD) != FD_CLOEXEC)
        file++;
    printf("%d", file);
}
