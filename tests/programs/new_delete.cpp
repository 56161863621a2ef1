// C++'s new and delete. -DOWN_NEW and -DOWN_MALLOC give the program its own; -DLIBRARY builds only those.
// As a plugin with -DCONSTRUCTOR_WAITS, it works in a thread while dlopen holds the loader's lock.
#include <cstdlib>
#include <new>

extern int own_calls;

#if defined LIBRARY || !defined BESIDE_LIBRARY
int own_calls;
#endif

#ifdef OWN_NEW
void *operator new(std::size_t size)
{
    own_calls++;
    return static_cast<char *>(std::malloc(size + 16)) + 16;
}

#pragma GCC diagnostic ignored "-Wsized-deallocation"
void operator delete(void *block) noexcept
{
    own_calls++;
    std::free(static_cast<char *>(block) - 16);
}
#endif

#ifdef OWN_MALLOC
extern "C" void *__libc_malloc(std::size_t), __libc_free(void *);

extern "C" void *malloc(std::size_t size) noexcept
{
    own_calls++;
    return __libc_malloc(size);
}

extern "C" void free(void *block) noexcept
{
    own_calls++;
    __libc_free(block);
}
#endif

#ifndef LIBRARY
#include "scenario.h"

static void use_the_plain_forms()
{
    operator delete(opaque(operator new(10)));
    operator delete(opaque(operator new(10)), 10);
    operator delete(opaque(operator new(10, std::nothrow)), std::nothrow);
    operator delete[](opaque(operator new[](0)));
    operator delete[](opaque(operator new[](MIB)), MIB);
    operator delete[](opaque(operator new[](10, std::nothrow)), std::nothrow);
}

SCENARIO(every_form_works)
{
    use_the_plain_forms();
    for (size_t bytes = 32; bytes <= MIB; bytes *= 2) {
        std::align_val_t alignment{bytes};
        void *blocks[] = {operator new(1, alignment),
                          operator new(70, alignment),
                          operator new(0, alignment, std::nothrow),
                          operator new[](1, alignment),
                          operator new[](70, alignment),
                          operator new[](1, alignment, std::nothrow)};
        for (void *block : blocks)
            CHECK(block != nullptr && (uintptr_t)opaque(block) % bytes == 0);
        operator delete(blocks[0], alignment);
        operator delete(blocks[1], 70, alignment);
        operator delete(blocks[2], alignment, std::nothrow);
        operator delete[](blocks[3], alignment);
        operator delete[](blocks[4], 70, alignment);
        operator delete[](blocks[5], alignment, std::nothrow);
    }
}

SCENARIO(a_failure_calls_the_handler_and_throws)
{
    static int handled;
    handled = 0;
    size_t huge = opaque_size(SIZE_MAX / 4);
    for (int form = 0; form < 3; form++) {
        std::set_new_handler([] { handled++, std::set_new_handler(nullptr); });
        try {
            opaque(form == 0   ? operator new(huge)
                   : form == 1 ? operator new[](huge)
                               :
                               operator new (huge, std::align_val_t{64}));
            CHECK(false);
        } catch (const std::bad_alloc &) {
            CHECK(handled == form + 1);
        }
    }
    CHECK(!operator new(huge, std::nothrow) && !operator new[](huge, std::align_val_t{64}, std::nothrow));
}

SCENARIO(the_forms_that_were_left_reach_the_programs_own)
{
    int before = own_calls;
    use_the_plain_forms();
    CHECK(own_calls == before + 12);
}

extern "C" void *work_inside_a_plugin(void *unused)
{
    every_form_works();
    a_failure_calls_the_handler_and_throws();
    return unused;
}

#ifdef CONSTRUCTOR_WAITS
__attribute__((constructor)) static void wait_for_a_thread() { join_thread(start_thread(work_inside_a_plugin, NULL)); }
#endif
#endif
