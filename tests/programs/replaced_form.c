/* Shows which calls of new and delete reach a replacement. -DREPLACED=<mangled name> replaces that form, -DCALLER adds
 * the calls of all forms, and -DEARLY makes them in a constructor too. In C, one definition can stand for any form. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { SIZE = 64, ALIGNMENT = 64 };

typedef void *form(size_t, size_t, size_t);

static void say(const char *text)
{
    if (write(STDOUT_FILENO, text, strlen(text)) < 0)
        abort();
}

#ifdef REPLACED
#define QUOTE(name) #name
#define NAME_OF(name) QUOTE(name)

void *REPLACED(size_t first, __attribute__((unused)) size_t second, __attribute__((unused)) size_t third)
{
    say(" replaced");
    if (strncmp(NAME_OF(REPLACED), "_Zn", 3) == 0)
        return aligned_alloc(ALIGNMENT, first);
    free((void *)first);
    return NULL;
}
#endif

#ifdef CALLER
static const char nothrow_tag;
#define NOTHROW ((size_t)&nothrow_tag)

#define CALL(name, first, second, third)                                                                               \
    ({                                                                                                                 \
        extern form name;                                                                                              \
        size_t argument = first;                                                                                       \
        say("\n" #name);                                                                                               \
        (size_t) name(argument, second, third);                                                                        \
    })

#define CALL_FORMS(new, delete)                                                                                        \
    CALL(delete##Pv, CALL(new##m, SIZE, 0, 0), 0, 0);                                                                  \
    CALL(delete##Pvm, CALL(new##m, SIZE, 0, 0), SIZE, 0);                                                              \
    CALL(delete##PvRKSt9nothrow_t, CALL(new##mRKSt9nothrow_t, SIZE, NOTHROW, 0), NOTHROW, 0);                          \
    CALL(delete##PvSt11align_val_t, CALL(new##mSt11align_val_t, SIZE, ALIGNMENT, 0), ALIGNMENT, 0);                    \
    CALL(delete##PvmSt11align_val_t, CALL(new##mSt11align_val_t, SIZE, ALIGNMENT, 0), SIZE, ALIGNMENT);                \
    CALL(delete##PvSt11align_val_tRKSt9nothrow_t, CALL(new##mSt11align_val_tRKSt9nothrow_t, SIZE, ALIGNMENT, NOTHROW), \
         ALIGNMENT, NOTHROW)

static void call_every_form(void)
{
    CALL_FORMS(_Znw, _Zdl);
    CALL_FORMS(_Zna, _Zda);
}

void *work_inside_a_plugin(void *unused) { return call_every_form(), unused; }

#ifdef EARLY
__attribute__((constructor)) static void start(void) { call_every_form(); }
#endif

int main(void) { call_every_form(); }
#endif
