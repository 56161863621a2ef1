/* Lets a program that is linked on glibc 2.34 or later start on an older one. From 2.34 on, libc runs a program's
 * constructors by itself. Before, the program passed it a function for that, which a newer libc still accepts. */
#include <features.h>

#if __GLIBC_PREREQ(2, 34)
typedef void constructor(int argc, char **argv, char **envp);
typedef int starter(void *main, int argc, char **argv, constructor *init, void *fini, void *loader_fini, void *stack);

starter old_start_main;
#ifdef __x86_64__
__asm__(".symver old_start_main, __libc_start_main@GLIBC_2.2.5");
#else
__asm__(".symver old_start_main, __libc_start_main@GLIBC_2.17");
#endif

static void run_constructors(int argc, char **argv, char **envp)
{
    extern constructor *__init_array_start[], *__init_array_end[];
    for (constructor **each = __init_array_start; each < __init_array_end; each++)
        (*each)(argc, argv, envp);
}

__attribute__((visibility("hidden"))) int __libc_start_main(void *main, int argc, char **argv, constructor *init,
                                                            void *fini, void *loader_fini, void *stack)
{
    return old_start_main(main, argc, argv, init ?: run_constructors, fini, loader_fini, stack);
}
#endif
