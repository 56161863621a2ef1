/* Programs that use memory as a service does, for the profile's pinned bytes and trends. */
#include "scenario.h"

#define SITE __attribute__((noipa)) static void *

enum { RECORD = 80, RECORDS_PER_PAGE = 4096 / RECORD + 1, PAGES = 25600 };

static void *filled(void *block, size_t size) { return memset(block, 1, size); }

SITE keep_record(void) { return filled(malloc(RECORD), RECORD); }
SITE parse_field(void) { return filled(malloc(RECORD), RECORD); }
SITE load_table(void) { return filled(malloc(KIB), KIB); }
SITE remember_session(void) { return filled(malloc(200), 200); }
SITE handle_request(void) { return filled(malloc(600), 600); }

static void load_tables(size_t bytes)
{
    for (size_t held = 0; held < bytes; held += KIB)
        opaque(load_table());
}

/* About 2 MiB of records, one to a page, keep 100 MiB resident. */
SCENARIO(pins)
{
    load_tables(30 * MIB);
    void **fields = NULL;
    for (int page = 0; page < PAGES; page++) {
        opaque(keep_record());
        for (int slot = 1; slot < RECORDS_PER_PAGE; slot++) {
            void **field = parse_field();
            *field = fields;
            fields = field;
        }
    }
    while (fields) {
        void **next = *fields;
        free(fields);
        fields = next;
    }
}

/* Blocks of another size then fill the gaps between the records. */
SCENARIO(fills_the_gaps)
{
    pins();
    for (size_t held = 0; held < 60 * MIB; held += 600)
        opaque(handle_request());
}

/* A cache is filled once, requests come and go, and some of them leave a session behind. */
SCENARIO(leaks_slowly)
{
    static void *requests[4096];
    load_tables(30 * MIB);
    for (int tick = 0; tick < 200; tick++) {
        for (int index = 0; index < 4096; index++) {
            free(requests[index]);
            requests[index] = handle_request();
            if (index % 32 == 0)
                opaque(remember_session());
        }
        usleep(10000);
    }
}

static void work_as_nobody(void)
{
    CHECK(getuid() != 0 || setuid(65534) == 0);
    load_tables(30 * MIB);
}

SCENARIO(has_a_worker)
{
    if (fork() == 0)
        work_as_nobody();
    else
        CHECK(wait(NULL) > 0);
}
