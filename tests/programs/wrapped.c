/* A program that allocates through functions of its own. Only some of them are wrappers of malloc. */
#include "scenario.h"

#define FUNCTION __attribute__((noipa)) static void *

FUNCTION try_get(size_t size) { return opaque(malloc(size)); }
FUNCTION xmalloc(size_t size) { return opaque(try_get(size)); }
FUNCTION new_string(size_t size) { return opaque(xmalloc(size)); }
FUNCTION new_node(void) { return opaque(xmalloc(48)); }

FUNCTION read_name(void) { return opaque(new_string(10)), opaque(new_node()); }
FUNCTION read_line(void) { return opaque(new_string(100)), opaque(new_node()); }
FUNCTION read_page(void) { return opaque(new_string(4000)), opaque(new_node()); }
FUNCTION read_file(void) { return opaque(new_string(MIB)), opaque(new_node()); }

SCENARIO(reads)
{
    read_name();
    read_line();
    read_page();
    read_file();
}

FUNCTION copy_value(void) { return opaque(new_string(100)); }
FUNCTION load_value(void) { return opaque(copy_value()); }
FUNCTION note_request(void) { return opaque(copy_value()); }

/* The leak has the same size as the data, and the same four functions above malloc. */
SCENARIO(leaks_beside_data)
{
    for (int count = 0; count < 200000; count++)
        load_value();
    for (int tick = 0; tick < 200; tick++) {
        for (int count = 0; count < 100; count++)
            note_request();
        usleep(10000);
    }
}
