/* The malloc lab's settings. */
#ifndef CONFIG_H
#define CONFIG_H

/* More than a run may use, so that the checker ends the run before the allocator is refused. */
#define MAX_HEAP (1 << 30)

#ifndef ALIGNMENT
#define ALIGNMENT (2 * sizeof(size_t))
#endif

#endif
