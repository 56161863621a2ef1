/* ff_, bf_ and wf_ with the getters, on sbrk. */
#include "textbook.h"

#include <unistd.h>

static heap the_heap;

static void *take_memory(size_t size)
{
    void *start = sbrk(size);
    return start == (void *)-1 ? NULL : start;
}

void *ff_malloc(size_t size) { return allocate(&the_heap, size, FIRST); }
void *bf_malloc(size_t size) { return allocate(&the_heap, size, BEST); }
void *wf_malloc(size_t size) { return allocate(&the_heap, size, WORST); }
void ff_free(void *payload) { release(&the_heap, payload); }
void bf_free(void *payload) { release(&the_heap, payload); }
void wf_free(void *payload) { release(&the_heap, payload); }

static unsigned long free_bytes(size_t header)
{
    unsigned long total = 0;
    for (block *each = the_heap.first; each; each = each->next)
        total += each->freed_at ? each->size + header : 0;
    return total;
}

unsigned long get_data_segment_size(void) { return the_heap.size; }

unsigned long get_data_segment_free_space_size(void)
{
    return free_bytes(planted(FREE_WITHOUT_HEADERS) ? 0 : HEADER) +
           (planted(FREE_FORGETS_SPLITS) ? the_heap.split_bytes : 0);
}

unsigned long get_total_free_size(void) { return free_bytes(0) / (planted(WRONG_TOTAL) ? 2 : 1); }

unsigned long get_largest_free_data_segment_size(void)
{
    block *largest = find(&the_heap, 1, planted(WRONG_LARGEST) ? FIRST : WORST);
    return largest ? largest->size : 0;
}
