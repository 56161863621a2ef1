/* mallocshim-measure RESULT INPUT ERRORS SECONDS [NAME=VALUE]... -- PROGRAM [ARGUMENT]...
 *
 * One run for `mallocshim compare`. The kernel starts a child's peak memory at its parent's, so the parent must be
 * this small. It writes "timed-out wait-status seconds peak-KiB" to RESULT, and leaves no process of the run behind. */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static volatile sig_atomic_t child, timed_out;

static void stop_the_run(int signal_number)
{
    timed_out = signal_number == SIGALRM;
    if (child > 0)
        kill(-child, SIGKILL);
}

static void become_the_command(char **argv)
{
    setpgid(0, 0);
    signal(SIGPIPE, SIG_DFL);
    dup2(open(argv[2], O_RDONLY | O_CLOEXEC), STDIN_FILENO);
    dup2(open("/dev/null", O_WRONLY | O_CLOEXEC), STDOUT_FILENO);
    dup2(open(argv[3], O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600), STDERR_FILENO);
    for (argv += 5; strcmp(*argv, "--") != 0; argv++)
        putenv(*argv);
    execvp(argv[1], argv + 1);
    perror(argv[1]);
    _exit(127);
}

int main(int argc, char **argv)
{
    if (argc < 7)
        return fputs("mallocshim-measure is a part of `mallocshim compare`.\n", stderr), 2;

    int stoppers[] = {SIGALRM, SIGINT, SIGTERM, SIGHUP};
    for (int i = 0; i < 4; i++)
        signal(stoppers[i], stop_the_run);
    prctl(PR_SET_PDEATHSIG, SIGTERM);

    struct timespec start, end;
    clock_gettime(CLOCK_MONOTONIC, &start);
    if ((child = fork()) == 0)
        become_the_command(argv);
    if (child < 0)
        return perror("fork"), 1;
    setpgid(child, child);
    alarm((unsigned)atoi(argv[4]));

    int status;
    struct rusage usage;
    if (wait4(child, &status, 0, &usage) < 0)
        return perror("wait4"), 1;
    clock_gettime(CLOCK_MONOTONIC, &end);
    alarm(0);
    kill(-child, SIGKILL);

    double seconds = (double)(end.tv_sec - start.tv_sec) + (double)(end.tv_nsec - start.tv_nsec) / 1e9;
    FILE *result = fopen(argv[1], "w");
    return result == NULL || fprintf(result, "%d %d %.9f %ld", timed_out, status, seconds, usage.ru_maxrss) < 0 ||
           fclose(result) != 0;
}
