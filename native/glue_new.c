/* C++'s new and delete, for the shared library. Each form (overload) calls the core directly when it can. Otherwise it
 * calls the definition that ours hides, which runs the new-handler, throws, and honours the program's replacements. */
#include "glue.h"

#include <stdint.h>
#include <stdlib.h>

/* Every form takes at most three words, so one type fits them all. */
typedef void *form(size_t, size_t, size_t);

void *core_delete(size_t pointer, const void *cache) __asm__("core_free"); /* Nothing reads the result of a delete. */
void *core_pop_for_new(size_t size, void *cache);
void *core_note_new(void *block, size_t size, enum family family);
void core_see_operators(void);
void *core_find_standard(const char *name);
int core_hides_replacement(const char *name);

/* The body of each kind of form. The first four call the core; BOUND_ ones call whichever malloc and free are bound. */
#define NEW(otherwise) (glue_is_quick(first) ? core_pop_for_new(first, glue_thread.fast_cache) : glue_new_slowly(first))
#define NOTHROW(otherwise) (core_malloc(first, &glue_thread) ?: otherwise(first, second, 0))
#define ALIGNED(otherwise) (core_memalign(second, first, &glue_thread) ?: otherwise(first, second, third))
#define DELETE(otherwise) core_delete(first, glue_thread.free_cache)
#define BOUND_NEW(otherwise) (malloc(first) ?: (otherwise))
#define BOUND_NOTHROW BOUND_NEW
#define BOUND_ALIGNED(otherwise) (aligned_alloc(second, first) ?: (otherwise))
#define BOUND_DELETE(otherwise) (free((void *)first), NULL)

/* The same while the guard matches releases, and before it is known whether it will. */
#define MATCHED_NEW(family, size, alignment, otherwise)                                                                \
    core_note_new((is_matched ? allocate(size, alignment) : NULL) ?: (otherwise), size, family)
#define MATCHED_NOTHROW MATCHED_NEW
#define MATCHED_ALIGNED MATCHED_NEW
#define MATCHED_DELETE(family, size, alignment, otherwise)                                                             \
    (is_matched ? core_release((void *)first, family, size, alignment), NULL : (otherwise))

/* X(mangled name, kind, family, size, alignment, the standard's default behaviour). The default serves a program
 * without the C++ library. */
#define FORMS(X, new, delete, family, allocate, allocate_aligned, release, release_aligned)                            \
    X(new##m, NEW, family, first, 0, allocate)                                                                         \
    X(new##mRKSt9nothrow_t, NOTHROW, family, first, 0, is_any_replaced ? new##m(first, 0, 0) : NULL)                   \
    X(new##mSt11align_val_t, ALIGNED, family, first, second, allocate_aligned)                                         \
    X(new##mSt11align_val_tRKSt9nothrow_t, ALIGNED, family, first, second,                                             \
      is_any_replaced ? new##mSt11align_val_t(first, second, 0) : NULL)                                                \
    X(delete##Pv, DELETE, family, SIZE_MAX, USUAL_ALIGNMENT, release)                                                  \
    X(delete##Pvm, DELETE, family, second, USUAL_ALIGNMENT, delete##Pv(first, 0, 0))                                   \
    X(delete##PvRKSt9nothrow_t, DELETE, family, SIZE_MAX, USUAL_ALIGNMENT, delete##Pv(first, 0, 0))                    \
    X(delete##PvSt11align_val_t, DELETE, family, SIZE_MAX, second, release_aligned)                                    \
    X(delete##PvmSt11align_val_t, DELETE, family, second, third, delete##PvSt11align_val_t(first, third, 0))           \
    X(delete##PvSt11align_val_tRKSt9nothrow_t, DELETE, family, SIZE_MAX, second,                                       \
      delete##PvSt11align_val_t(first, second, 0))
#define ALL_FORMS(X)                                                                                                   \
    FORMS(X, _Znw, _Zdl, NEW_FAMILY, BOUND_NEW((abort(), NULL)), BOUND_ALIGNED((abort(), NULL)), BOUND_DELETE(),       \
          BOUND_DELETE())                                                                                              \
    FORMS(X, _Zna, _Zda, ARRAY_FAMILY, _Znwm(first, 0, 0), _ZnwmSt11align_val_t(first, second, 0),                     \
          _ZdlPv(first, 0, 0), _ZdlPvSt11align_val_t(first, second, 0))

static int has_started, is_any_replaced, is_direct, is_matched;
void *glue_new_slowly(size_t size);

static void *allocate(size_t size, size_t alignment)
{
    return alignment ? core_memalign(alignment, size, &glue_thread) : core_malloc(size, &glue_thread);
}

/* A C++ library that was loaded after start-up may be unloaded again, so a definition found in it is not cached. */
#pragma GCC diagnostic ignored "-Wunused-parameter"
#define DEFINE(name, kind, family, size, alignment, by_default)                                                        \
    static form *hidden##name;                                                                                         \
    static void *search##name(size_t first, size_t second, size_t third)                                               \
    {                                                                                                                  \
        form *found = has_started ? core_find_standard(#name) : core_find_hidden(#name);                               \
        return found ? found(first, second, third) : by_default;                                                       \
    }                                                                                                                  \
    __attribute__((noinline)) static void *pass_on##name(size_t first, size_t second, size_t third)                    \
    {                                                                                                                  \
        if (!hidden##name && has_started && !is_any_replaced)                                                          \
            return BOUND_##kind(search##name(first, second, third));                                                   \
        return (hidden##name ?: search##name)(first, second, third);                                                   \
    }                                                                                                                  \
    __attribute__((noinline)) static void *indirect##name(size_t first, size_t second, size_t third)                   \
    {                                                                                                                  \
        if (has_started && !is_matched)                                                                                \
            return pass_on##name(first, second, third);                                                                \
        return MATCHED_##kind(family, size, alignment, pass_on##name(first, second, third));                           \
    }                                                                                                                  \
    static void *own##name(size_t first, size_t second, size_t third)                                                  \
    {                                                                                                                  \
        return __builtin_expect(is_direct, 1) ? kind(pass_on##name) : indirect##name(first, second, third);            \
    }                                                                                                                  \
    EXPORT form name __attribute__((alias("own" #name)));
ALL_FORMS(DEFINE)

void *glue_new_slowly(size_t size) { return core_malloc(size, &glue_thread) ?: pass_on_Znwm(size, 0, 0); }

#define LOOK_UP(name, ...)                                                                                             \
    hidden##name = core_find_hidden(#name);                                                                            \
    is_any_replaced |= !glue_is_bound(name, own##name) || (hidden##name && core_hides_replacement(#name));
__attribute__((constructor)) static void choose_the_way(void)
{
    ALL_FORMS(LOOK_UP)
    has_started = 1;
    if (is_any_replaced || !glue_has_malloc_and_free())
        return;
    is_matched = core_matches_releases();
    is_direct = !is_matched;
    core_see_operators();
}
