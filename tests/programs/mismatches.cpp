// Releases that do not suit their block, and ones that do. CROWDED=1 makes the block a filled one.
// -DOWN_OPERATORS replaces new and delete. -DLIBRARY builds a library that exchanges objects with the program.
#include <cstdlib>
#include <new>

extern "C" int *make_in_library();
extern "C" void drop_in_library(int *number);

#ifdef LIBRARY
int *make_in_library() { return new int; }
void drop_in_library(int *number) { delete number; }
#else
#include "scenario.h"

#include <dlfcn.h>

#ifdef OWN_OPERATORS
void *operator new(size_t size) { return malloc(size); }
void operator delete(void *block, size_t) noexcept { free(block); }
void operator delete(void *block) noexcept { free(block); }
#endif

struct Base {
    long key;
};

struct Derived : Base {
    long more[10];
};

constexpr std::align_val_t wide{64}, wider{128};

template <typename Function> static Function *find(void *library, const char *name)
{
    return reinterpret_cast<Function *>(dlsym(library, name));
}

static void free_with_size(void *block, size_t size)
{
    find<void(void *, size_t)>(RTLD_DEFAULT, "free_sized")(block, size);
}

static void free_with_both(void *block, size_t alignment, size_t size)
{
    find<void(void *, size_t, size_t)>(RTLD_DEFAULT, "free_aligned_sized")(block, alignment, size);
}

// A stack that holds many blocks gets filled ones, but for the few that are drawn. A guarded one ends with its page.
static void *made_by(void *(*make)())
{
    for (int i = 0;; i++) {
        void *block = opaque(make());
        if (!getenv("CROWDED") || (i > 12000 && (uintptr_t)block % 4096 < 2048))
            return block;
    }
}

#define MADE(expression) made_by([]() -> void * { return expression; })

SCENARIO(array_by_delete) { delete static_cast<int *>(MADE(new int[10])); }
SCENARIO(object_by_array_delete) { delete[] static_cast<int *>(MADE(new int)); }
SCENARIO(object_by_free) { free(MADE(new int)); }
SCENARIO(array_by_realloc) { free(realloc(MADE(new (std::nothrow) char[5000]), 5001)); }
SCENARIO(malloc_by_delete) { delete static_cast<int *>(MADE(calloc(1, 4))); }
SCENARIO(derived_as_base) { delete static_cast<Base *>(MADE(new Derived)); }
SCENARIO(aligned_as_plain) { operator delete(MADE(operator new(8, wide))); }
SCENARIO(aligned_as_wider) { operator delete[](MADE(operator new[](8, wide)), 8, wider); }
SCENARIO(wrong_size_in_free) { free_with_size(MADE(malloc(10)), 11); }
SCENARIO(wrong_alignment_in_free) { free_with_both(MADE(aligned_alloc(32, 64)), 16, 64); }

SCENARIO(many_times)
{
    for (int i = 0; i < 100000; i++)
        object_by_free();
    puts("done");
}

SCENARIO(all_is_right)
{
    delete static_cast<Derived *>(MADE(new Derived));
    delete[] static_cast<int *>(MADE(new (std::nothrow) int[0]));
    operator delete (MADE(operator new (8, std::align_val_t{8})), 8, std::align_val_t{8});
    operator delete[](MADE(operator new[](70, wider)), 70, wider);
    operator delete(nullptr, 5);
    free_with_size(realloc(MADE(malloc(5000)), 5001), 5001);
    free_with_both(MADE(aligned_alloc(32, 64)), 32, 64);
    free(MADE(aligned_alloc(32, 64)));
}

SCENARIO(objects_cross_to_a_library)
{
    void *library = dlopen(getenv("LIBRARY"), RTLD_NOW);
    find<decltype(drop_in_library)>(library, "drop_in_library")(new int);
    delete find<decltype(make_in_library)>(library, "make_in_library")();
}
#endif
