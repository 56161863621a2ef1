/* measure REPEATS [NAME=VALUE]... PROGRAM [ARGUMENT]...
 * Runs a program with its output discarded, and reports its mean time, processor time and peak resident memory. A
 * child's peak starts at its parent's size, which is why the harness cannot measure it and this small program must. */
#include "workload.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static double seconds_in(struct timeval time) { return (double)time.tv_sec + (double)time.tv_usec / 1e6; }

int main(int argc, char **argv)
{
    int repeats = argc > 2 ? atoi(argv[1]) : 0;
    if (repeats < 1) {
        fprintf(stderr, "usage: %s REPEATS [NAME=VALUE]... PROGRAM [ARGUMENT]...\n", argv[0]);
        return 2;
    }
    char **command = argv + 2;
    while (command[1] != NULL && strchr(*command, '=') != NULL)
        putenv(*command++);

    double start = now(), processor = 0, kibibytes = 0, faults = 0;
    for (int i = 0; i < repeats; i++) {
        if (fork() == 0) {
            dup2(open("/dev/null", O_WRONLY), STDOUT_FILENO);
            execvp(*command, command);
            perror(*command);
            _exit(127);
        }

        int status;
        struct rusage usage;
        if (wait3(&status, 0, &usage) < 0 || status != 0) {
            fprintf(stderr, "%s failed\n", *command);
            return 1;
        }
        processor += seconds_in(usage.ru_utime) + seconds_in(usage.ru_stime);
        kibibytes += (double)usage.ru_maxrss;
        faults += (double)usage.ru_minflt;
    }
    report("seconds", (now() - start) / repeats);
    report("processor", processor / repeats);
    report("mebibytes", kibibytes / 1024 / repeats);
    report("faults", faults / repeats);
    return 0;
}
