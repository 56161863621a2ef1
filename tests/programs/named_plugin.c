/* A plugin that allocates in the function that -DNAME= names. */
#include <stdlib.h>

static void *NAME(void) { return malloc(48); }

void *call(void) { return NAME(); }
