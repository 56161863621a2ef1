/* Shows which C library a test program runs on. */
#include "libc_probe.h"

#ifdef __GLIBC__
#include <gnu/libc-version.h>
SCENARIO(print_the_version) { printf("glibc %s, %s malloc\n", gnu_get_libc_version(), is_ours() ? "our" : "its"); }
#else
SCENARIO(print_the_version) { printf("musl, %s malloc\n", is_ours() ? "our" : "its"); }
#endif

SCENARIO(print_the_version_around_a_shell_and_an_exec)
{
    print_the_version();
    CHECK(fflush(stdout) == 0 && system("exit 7") == 7 << 8);
    CHECK(execl("/proc/self/exe", "again", "print_the_version", (char *)NULL) == 0);
}
