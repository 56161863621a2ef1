// The class of mallocshim.hpp.
#include "scenario.h"

#include "mallocshim.hpp"

#include <map>
#include <string>

SCENARIO(containers_give_back_all_that_they_took)
{
    mallocshim::heap heap, other;
    {
        std::pmr::map<int, std::pmr::string> words(&heap);
        for (int i = 0; i < 1000; i++)
            words[i].assign(100, 'x');
        CHECK(heap.stats().live_blocks == 2000 && heap == heap && heap != other);
    }
    CHECK(heap.stats().live_blocks == 0);
    CHECK((uintptr_t)heap.allocate(10, 4096) % 4096 == 0);
    heap.reset();
    CHECK(heap.trim() && heap.stats().live_blocks == 0);
    heap.release();
    CHECK(heap.stats().heap_bytes == 0);
}

SCENARIO(a_full_heap_throws)
{
    mallocshim_heap_options options{};
    options.limit = MIB;
    mallocshim::heap heap(options);
    try {
        CHECK(heap.allocate(2 * MIB) == nullptr && !"reached");
    } catch (const std::bad_alloc &) {
        CHECK(heap.allocate(KIB) != nullptr);
    }
}
