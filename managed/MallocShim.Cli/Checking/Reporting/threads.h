#include <pthread.h>
#include <sched.h>
#include <sys/wait.h>

static _Atomic int threads_ready, is_done[CALLS];

static void make_calls(int thread);

static inline void finish_call(int call) { is_done[call] = 1; }

static inline void await_call(int call)
{
    while (!is_done[call])
        sched_yield();
}

static void *run_thread(void *thread)
{
    for (threads_ready++; threads_ready < THREADS;)
        sched_yield();
    make_calls((intptr_t)thread);
    return NULL;
}

static void run_round(void)
{
    pthread_t threads[THREADS];
    alarm(10); /* Ends a hang. */
    heap_start = heap_end();
    for (intptr_t thread = 0; thread < THREADS; thread++)
        pthread_create(&threads[thread], NULL, run_thread, (void *)thread);
    for (int thread = 0; thread < THREADS; thread++)
        pthread_join(threads[thread], NULL);
    _exit(0);
}

/* A race does not show every time, so each round has a fresh process. */
int main(void)
{
    int status = 0;
    for (int round = 0; round < ROUNDS && status == 0; round++) {
        if (fork() == 0)
            run_round();
        wait(&status);
    }
    fail_if(status != 0);
    return 0;
}
