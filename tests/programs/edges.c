/* Correct programs at the edges of what a system allows: far addresses, few mappings, little address space. */
#include "libc_probe.h"
#include "seccomp.h"

#include "my_malloc.h"

#include <sched.h>
#include <semaphore.h>
#include <sys/auxv.h>
#include <sys/mount.h>

static int errno_at_start = -1;

/* The library finds no vDSO, and libc reports that as it does any missing entry. */
static int hides_the_vdso;
unsigned long __getauxval(unsigned long type);
unsigned long getauxval(unsigned long type)
{
    hides_the_vdso = hides_the_vdso || type == AT_SYSINFO_EHDR;
    return __getauxval(type == AT_SYSINFO_EHDR ? 0x7fff : type);
}

__attribute__((constructor)) static void note_errno(void) { errno_at_start = errno; }

SCENARIO(errno_is_zero_at_main_without_a_vdso) { CHECK(hides_the_vdso && errno_at_start == 0); }

/* Gives true in the new image, after the first has made its preparations and replaced itself. */
static int is_restarted(const char *scenario, void (*prepare)(void))
{
    if (getenv("RESTARTED") != NULL)
        return 1;
    prepare();
    setenv("RESTARTED", "1", 1);
    execl("/proc/self/exe", "restarted", scenario, (char *)NULL);
    return 0;
}

static int count_mappings(void)
{
    int count = 0;
    FILE *maps = fopen("/proc/self/maps", "r");
    for (char line[512]; fgets(line, sizeof line, maps) != NULL;)
        count++;
    fclose(maps);
    return count;
}

static void *sleep_forever(void *unused) { return pause(), unused; }

SCENARIO(trimming_after_each_request_adds_few_mappings)
{
    start_thread(sleep_forever, NULL);
    allocate_chain(20 * MIB, 100);
    int before = count_mappings();
    for (int request = 0; request < 3000; request++) {
        *(char *)malloc(150000 + request) = 1;
        char *scratch = malloc(6 * MIB);
        *scratch = 1;
        free(scratch);
        malloc_trim(0);
    }
    CHECK(count_mappings() < before + 300);
}

static void choose_the_fast_policy(void) { setenv("MALLOCSHIM_POLICY", "fast", 1); }

/* 18 GiB of addresses, in which huge pages are asked for and withdrawn by turns. Little of it is ever touched, as long
 * as the small blocks have no headers. */
SCENARIO(advice_adds_a_bounded_number_of_mappings_to_any_heap)
{
    enum { HOLES = 3000 };
    static void *holes[HOLES];
    CHECK(is_restarted(__func__, choose_the_fast_policy));
    CHECK(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0) == 0 && mallopt(M_MMAP_MAX, 0) == 1);
    int before = count_mappings();
    for (int i = 0; i < HOLES; i++) {
        holes[i] = malloc(100000);
        for (char *start = sbrk(0); (char *)sbrk(0) < start + 2 * MIB;)
            CHECK(malloc(4000) != NULL);
        CHECK(malloc(4 * MIB) != NULL && (i % 64 != 0 || resident() < GIB));
    }
    for (int i = 0; i < HOLES; i++)
        free(holes[i]);
    malloc_trim(0);
    CHECK(count_mappings() < before + 4000);
    verify_heap();
}

static void make_madvise_do_nothing(void)
{
    struct sock_filter rules[] = {LOAD(nr), SKIP_IF(SYS_madvise, 1), RETURN(SECCOMP_RET_ALLOW),
                                  RETURN(SECCOMP_RET_ERRNO)};
    install_filter(rules, sizeof rules / sizeof *rules);
}

SCENARIO(calloc_gives_zeros_where_a_discard_does_nothing)
{
    CHECK(is_restarted(__func__, make_madvise_do_nothing));
    mallocshim_heap *heap =
        mallocshim_heap_create(&(mallocshim_heap_options){sizeof(mallocshim_heap_options), .policy = MALLOCSHIM_FAST});

    for (size_t size = 20 * KIB; size < 8 * MIB; size *= 3) {
        void *chain = allocate_chain(24 * MIB, size);
        CHECK(malloc(size) != NULL);
        free_chain(chain);
        malloc_trim(0);
        for (size_t total = 0; total < 24 * MIB; total += size)
            CHECK(is_filled(calloc(1, size), size, 0));

        CHECK(mallocshim_heap_alloc(heap, size / KIB) != NULL && mallocshim_heap_verify(heap) == 0);
        mallocshim_heap_release(heap);
    }
}

static sem_t started;

static void *end_at_once(void *unused) { return sem_post(&started), unused; }

/* glibc frees the tables of other threads' cached stacks after a detached thread's last destructor. */
SCENARIO(detached_threads_that_never_allocate_leave_nothing_behind)
{
    uint64_t random = 1;
    size_t settled = 0;
    for (int i = 0; i < 12000; i++) {
        pthread_t thread;
        pthread_attr_t how;
        pthread_attr_init(&how);
        pthread_attr_setdetachstate(&how, PTHREAD_CREATE_DETACHED);
        pthread_attr_setstacksize(&how, MIB + next_random(&random) % 4096 * 4 * KIB);
        CHECK(pthread_create(&thread, &how, end_at_once, NULL) == 0);
        for (int waited = 0; i % 20 == 19 && waited < 20; waited++)
            sem_wait(&started);
        if (i == 1000)
            settled = resident();
    }
    CHECK(resident() < settled + MIB);
}

static void limit_the_address_space(void) { CHECK(setrlimit(RLIMIT_AS, &(struct rlimit){GIB, GIB}) == 0); }

SCENARIO(small_heaps_leave_a_limited_address_space_to_the_program)
{
    CHECK(is_restarted(__func__, limit_the_address_space));
    for (int i = 0; i < 20; i++) {
        mallocshim_heap_options options = {sizeof options, .policy = i % 2 ? MALLOCSHIM_FAST : MALLOCSHIM_BEST_FIT};
        CHECK(mallocshim_heap_alloc(mallocshim_heap_create(&options), 100) != NULL);
    }
    CHECK(malloc(GIB / 100 * 95) != NULL);
}

/* In namespaces of its own, the process sees a setting of "never", whatever the system's is. */
static void pretend_that_huge_pages_are_off(void)
{
    uid_t user = geteuid();
    gid_t group = getegid();
    int file;
    if (unshare(CLONE_NEWUSER | CLONE_NEWNS) != 0)
        _exit(SKIPPED);
    dprintf(open("/proc/self/uid_map", O_WRONLY), "0 %u 1", user);
    dprintf(open("/proc/self/setgroups", O_WRONLY), "deny");
    dprintf(open("/proc/self/gid_map", O_WRONLY), "0 %u 1", group);
    if (mount("none", "/sys/kernel/mm/transparent_hugepage", "tmpfs", 0, NULL) != 0 ||
        (file = creat("/sys/kernel/mm/transparent_hugepage/enabled", 0444)) < 0)
        _exit(SKIPPED);
    CHECK(dprintf(file, "always madvise [never]\n") > 0);
}

SCENARIO(a_system_without_huge_pages_gets_none)
{
    CHECK(is_restarted(__func__, pretend_that_huge_pages_are_off));
    enum { COLLAPSE = 25 };
    struct sock_filter rules[] = {LOAD(nr),
                                  SKIP_IF(SYS_madvise, 1),
                                  RETURN(SECCOMP_RET_ALLOW),
                                  LOAD(args[2]),
                                  SKIP_IF(COLLAPSE, 2),
                                  SKIP_IF(MADV_HUGEPAGE, 1),
                                  RETURN(SECCOMP_RET_ALLOW),
                                  RETURN(SECCOMP_RET_KILL_PROCESS)};
    install_filter(rules, sizeof rules / sizeof *rules);
    for (int i = 0; i < 40000; i++)
        memset(bf_malloc(1000), 1, 1000);
    allocate_chain(40 * MIB, 1000);
}
