/* C++'s new and delete, for the shared library. A form goes straight to the core when it can. Otherwise it goes to the
 * definition that ours hides, which calls the new-handler, throws, and reaches whatever the program has replaced. */
#define _GNU_SOURCE
#include "glue.h"

#include <dlfcn.h>
#include <stdlib.h>

/* Every form takes at most three words, so one type fits them all. */
typedef void *form(size_t, size_t, size_t);

void *core_malloc(size_t size, void *thread);
void *core_memalign(size_t alignment, size_t size, void *thread);
void *core_delete(size_t pointer, void *cache) __asm__("core_free"); /* Nothing reads its result. */

#define NEW(hidden) (core_malloc(first, &glue_thread) ?: hidden(first, 0, 0))
#define NOTHROW(hidden) (core_malloc(first, &glue_thread) ?: hidden(first, second, 0))
#define ALIGNED(hidden) (core_memalign(second, first, &glue_thread) ?: hidden(first, second, third))
#define DELETE(hidden) core_delete(first, glue_thread.fast_cache)
#define FORMS(X, new, delete)                                                                                          \
    X(new##m, NEW)                                                                                                     \
    X(new##mRKSt9nothrow_t, NOTHROW)                                                                                   \
    X(new##mSt11align_val_t, ALIGNED)                                                                                  \
    X(new##mSt11align_val_tRKSt9nothrow_t, ALIGNED)                                                                    \
    X(delete##Pv, DELETE)                                                                                              \
    X(delete##Pvm, DELETE)                                                                                             \
    X(delete##PvRKSt9nothrow_t, DELETE)                                                                                \
    X(delete##PvSt11align_val_t, DELETE)                                                                               \
    X(delete##PvmSt11align_val_t, DELETE) X(delete##PvSt11align_val_tRKSt9nothrow_t, DELETE)
#define ALL_FORMS(X) FORMS(X, _Znw, _Zdl) FORMS(X, _Zna, _Zda)

static int is_direct;

/* A C program may have opened C++ code privately. The hidden form is then among the caller's own libraries. */
static form *find_hidden(const char *name, void *caller)
{
    Dl_info object;
    const char *places[] = {dladdr(caller, &object) ? object.dli_fname : "libc++.so.1", "libstdc++.so.6"};
    form *found = dlsym(RTLD_NEXT, name);
    for (int i = 0; found == NULL && i < 2; i++) {
        void *library = places[i][0] ? dlopen(places[i], RTLD_LAZY | RTLD_NOLOAD) : NULL;
        found = library && !dlsym(library, "mallocshim_verify") ? dlsym(library, name) : NULL;
    }
    if (found == NULL)
        abort();
    return found;
}

#define DEFINE(name, call)                                                                                             \
    __attribute__((noinline)) static void *hidden##name(size_t first, size_t second, size_t third)                     \
    {                                                                                                                  \
        static form *_Atomic found;                                                                                    \
        return (found ? found : (found = find_hidden(#name, __builtin_return_address(0))))(first, second, third);      \
    }                                                                                                                  \
    static void *own##name(size_t first, size_t second, size_t third)                                                  \
    {                                                                                                                  \
        return __builtin_expect(is_direct, 1) ? call(hidden##name) : hidden##name(first, second, third);               \
    }                                                                                                                  \
    EXPORT form name __attribute__((alias("own" #name)));
ALL_FORMS(DEFINE)

extern char cxx_runtime __asm__("_ZSt15get_new_handlerv") __attribute__((weak));

/* Whether one of the program's own libraries, which come after ours, has replaced new. */
static int hides_a_replacement(void)
{
    Dl_info hidden, runtime;
    return &cxx_runtime && dladdr(dlsym(RTLD_NEXT, "_Znwm"), &hidden) && dladdr(&cxx_runtime, &runtime) &&
           hidden.dli_fbase != runtime.dli_fbase;
}

#define IS_OURS(name, call) &&glue_is_bound(name, own##name)
__attribute__((constructor)) static void choose_the_way(void)
{
    is_direct = glue_has_malloc_and_free() ALL_FORMS(IS_OURS) && !hides_a_replacement();
}
