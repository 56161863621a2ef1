/* System calls and thread-local storage. The tests also load this file alone, to run the core under the JIT. */
#include "glue.h"

/* As ThreadCache.Absent: a countdown, and the home of no shard. */
static const unsigned absent_cache[] = {0, 0, 0, 0, 0x7FFF0000};

__thread struct thread_data glue_thread = {.free_cache = absent_cache};

struct thread_data *glue_thread_data(void) { return &glue_thread; }

/* Avoids libc's syscall, which other preloads wrap and allocate in. Returns an error negated, and keeps errno. */
long glue_system_call(long number, long first, long second, long third, long fourth, long fifth, long sixth)
{
#ifdef __x86_64__
    register long r10 __asm__("r10") = fourth, r8 __asm__("r8") = fifth, r9 __asm__("r9") = sixth;
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(first), "S"(second), "d"(third), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return number;
#else
    register long x8 __asm__("x8") = number, x0 __asm__("x0") = first, x1 __asm__("x1") = second;
    register long x2 __asm__("x2") = third, x3 __asm__("x3") = fourth;
    register long x4 __asm__("x4") = fifth, x5 __asm__("x5") = sixth;
    __asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5) : "memory");
    return x0;
#endif
}

/* The mask that strips arm64's signature from a return address. It depends on the kernel's virtual address size. */
static size_t address_bits(void)
{
#ifdef __aarch64__
    register size_t x30 __asm__("x30") = (size_t)-1 >> 9;
    __asm__("hint 7" : "+r"(x30)); /* XPACLRI strips a signature, and does nothing on a processor that has none. */
    return x30;
#else
    return (size_t)-1;
#endif
}

/* Stores the caller's program counter, stack pointer and frame pointer, and the mask for return addresses. */
void glue_read_registers(void *registers[4])
{
    registers[3] = (void *)address_bits();
    registers[0] = __builtin_return_address(0);
    registers[1] = __builtin_dwarf_cfa();
    registers[2] = *(void **)__builtin_frame_address(0);
}

void glue_jump_to_handler(int number, void *info, void *context, void (*handler)(int, void *, void *))
{
    if (handler)
        handler(number, info, context);
}
