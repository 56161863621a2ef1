// A heap of one's own as a C++17 memory resource. Link with -lmymalloc.
#ifndef MALLOCSHIM_HPP
#define MALLOCSHIM_HPP

#include "mallocshim.h"

#include <cerrno>
#include <cstddef>
#include <memory_resource>
#include <new>
#include <stdexcept>

namespace mallocshim
{
// Owns a heap, and frees all its blocks when it is destroyed. Any thread may use it. Containers point to their
// resource, so it can be neither copied nor moved.
class heap final : public std::pmr::memory_resource
{
  public:
    explicit heap(mallocshim_policy policy = MALLOCSHIM_FAST) : heap(options_for(policy)) {}

    // Throws std::invalid_argument for a bad option, or std::bad_alloc. It sets struct_size itself.
    explicit heap(mallocshim_heap_options options)
    {
        options.struct_size = sizeof options;
        heap_ = mallocshim_heap_create(&options);
        if (heap_ == nullptr && errno == EINVAL)
            throw std::invalid_argument("mallocshim::heap: bad options; standard error has the cause");
        if (heap_ == nullptr)
            throw std::bad_alloc();
    }

    heap(const heap &) = delete;
    heap &operator=(const heap &) = delete;
    ~heap() override { mallocshim_heap_destroy(heap_); }

    // Frees every block, and keeps memory for the next ones. No container may still hold a block.
    void reset() noexcept { mallocshim_heap_reset(heap_); }

    // As reset, but gives all the memory back to the system.
    void release() noexcept { mallocshim_heap_release(heap_); }

    // Gives the free pages back to the system, and says whether there were any.
    bool trim() noexcept { return mallocshim_heap_trim(heap_) != 0; }

    mallocshim_stats stats() const noexcept
    {
        mallocshim_stats result{};
        result.struct_size = sizeof result;
        mallocshim_heap_get_stats(heap_, &result);
        return result;
    }

    // For the functions of mallocshim.h.
    mallocshim_heap *native_handle() const noexcept { return heap_; }

  private:
    static mallocshim_heap_options options_for(mallocshim_policy policy) noexcept
    {
        mallocshim_heap_options options{};
        options.policy = policy;
        return options;
    }

    void *do_allocate(std::size_t bytes, std::size_t alignment) override
    {
        void *block = alignment <= alignof(std::max_align_t) ? mallocshim_heap_alloc(heap_, bytes)
                                                             : mallocshim_heap_aligned_alloc(heap_, alignment, bytes);
        return block != nullptr ? block : throw std::bad_alloc();
    }

    void do_deallocate(void *block, std::size_t, std::size_t) override { mallocshim_heap_free(heap_, block); }

    bool do_is_equal(const std::pmr::memory_resource &other) const noexcept override { return this == &other; }

    mallocshim_heap *heap_;
};
} // namespace mallocshim

#endif
