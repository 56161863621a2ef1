/* One bin of a thread's cache. Its owner allocates and frees while a claimant drains it. Each inline is named for the
 * method that it follows, in Bin, Gate, ThreadCache or CacheRegistry; change them together.
 *
 * Each of these plants a fault, and the check must then fail:
 *   -DWITHOUT_FENCE=1 or 2 makes that fence of CacheRegistry.Drain do nothing.
 *   -DSKIPPING=1 makes CacheRegistry.Drain skip a cache that has no room, and 2 makes ThreadCache.Drain skip its bin.
 *   -DSKIPPING=3 does the latter only in a move to another shard. */
#ifndef SKIPPING
#define SKIPPING 0
#endif
#ifndef WITHOUT_FENCE
#define WITHOUT_FENCE 0
#endif

#define OWNER 0
#define CLAIMANT 1

#define SLOTS 3
#define OWNER_CALLS 5
#define DRAINS 2

/* The shared words. Those from ARRAY on are the bin's array, and the top, bottom, limit and first point into it. */
#define OWNER_IS_INSIDE 0
#define IS_CLAIMED 1
#define TOP 2
#define BOTTOM 3
#define LIMIT 4
#define FIRST 5
#define HAS_ROOM 6
#define ARRAY 7
#define CAPACITY 2
#define WORDS (ARRAY + CAPACITY)
#define CLOSED 255

#include "store_buffers.pml"

bool registry_is_locked;

/* What is true, whatever a thread sees. The assertions are about these. */
mtype = { free, cached, live };
mtype state[SLOTS] = free;
bool owner_has_gate, claimant_has_gate, owner_is_done;

/* A drain gives the array back but for one place. This is that place, or 0 while the array is whole.
 * A bin has a capacity only in the latter case. */
#define NO_ARRAY WORDS
byte remnant = NO_ARRAY;

#define IS_KEPT(place) ((place) >= ARRAY && (place) < WORDS && (remnant == 0 || remnant == (place)))

inline bin_end(thread) {
    end = LOAD(thread, TOP);
    d_step { first = LOAD(thread, FIRST); end = (end > first -> end : first) }
}

/* Slots go back under a shard's lock, which is a fence for the thread that takes it. */
inline flush(thread) {
    do
    :: d_step {
        first < end && IS_FLUSHED(thread);
        assert(IS_KEPT(first));
        assert(state[memory[first]] == cached);
        state[memory[first]] = free;
        first++
    }
    :: first >= end -> break
    od;
    store(thread, FIRST, end)
}

inline try_pop(may_refuse) {
    top = LOAD(OWNER, TOP) - 1;
    store(OWNER, TOP, top);
    succeeded = top >= LOAD(OWNER, BOTTOM);

    /* TryPopAligned may read the slot, and then leave it. */
    if
    :: d_step { succeeded && may_refuse; assert(IS_KEPT(top)); succeeded = false }
    :: skip
    fi;
    if
    :: succeeded -> d_step {
        assert(IS_KEPT(top));
        assert(state[LOAD(OWNER, top)] == cached);
        state[LOAD(OWNER, top)] = live
    }
    :: else -> store(OWNER, TOP, top + 1)
    fi
}

inline try_push() {
    d_step { top = LOAD(OWNER, TOP); succeeded = top < LOAD(OWNER, LIMIT) };
    if
    :: succeeded ->
        atomic { store(OWNER, top, slot); assert(IS_KEPT(top)); state[slot] = cached };
        store(OWNER, TOP, top + 1)
    :: else
    fi
}

inline close(thread) {
    store(thread, BOTTOM, CLOSED);
    store(thread, LIMIT, 0)
}

inline hold(count) {
    store(OWNER, FIRST, ARRAY);
    store(OWNER, TOP, ARRAY + count);
    store(OWNER, LIMIT, ARRAY + CAPACITY);
    store(OWNER, BOTTOM, ARRAY)
}

/* A bin that has no array takes one under the shard's lock. */
inline grow() {
    if
    :: remnant != 0 -> d_step { IS_FLUSHED(OWNER); remnant = 0 }; store(OWNER, HAS_ROOM, 1)
    :: else
    fi
}

/* ThreadCache.Drain. */
inline drain_bin(thread, skips) {
    if
    :: skips && remnant != 0
    :: else ->
        bin_end(thread);
        flush(thread);
        if
        :: remnant == 0 -> d_step { IS_FLUSHED(thread); remnant = end }; close(thread)
        :: else
        fi
    fi;
    store(thread, HAS_ROOM, 0)
}

/* The thread may move to another shard. It then gives up what is left of the array, and clears the bin. */
inline avoid_collisions() {
    if
    :: d_step { IS_FLUSHED(OWNER) && !registry_is_locked; registry_is_locked = true };
        drain_bin(OWNER, SKIPPING >= 2);
        d_step { IS_FLUSHED(OWNER); remnant = NO_ARRAY };
        store(OWNER, TOP, ARRAY);
        store(OWNER, FIRST, ARRAY);
        d_step { IS_FLUSHED(OWNER); registry_is_locked = false }
    :: skip
    fi
}

inline enter_gate() {
    do
    :: store(OWNER, OWNER_IS_INSIDE, 1);
        if
        :: atomic { LOAD(OWNER, IS_CLAIMED) == 0 -> owner_has_gate = true; assert(!claimant_has_gate) }; break
        :: LOAD(OWNER, IS_CLAIMED) != 0 ->
            store(OWNER, OWNER_IS_INSIDE, 0);
            IS_FLUSHED(OWNER) && !registry_is_locked
        fi
    od
}

inline exit_gate() {
    atomic { store(OWNER, OWNER_IS_INSIDE, 0); owner_has_gate = false }
}

inline refill() {
    enter_gate();
    avoid_collisions();
    bin_end(OWNER);
    flush(OWNER);
    grow();
    hold(0);

    /* Shard.Take gives the lowest free slots. */
    d_step {
        IS_FLUSHED(OWNER);
        end = 0;
        for (slot : 0 .. SLOTS - 1) {
            if
            :: state[slot] == free && end < CAPACITY -> state[slot] = cached; memory[ARRAY + end] = slot; end++
            :: else
            fi
        };
        slot = 0
    };
    hold(end);
    try_pop(false);
    exit_gate()
}

inline overflow() {
    enter_gate();
    bin_end(OWNER);
    if
    :: end - first == CAPACITY ->
        /* The newer half stays, and moves to the start. */
        end--;
        flush(OWNER);
        kept = LOAD(OWNER, end);
        store(OWNER, ARRAY, kept);
        hold(1)
    :: flush(OWNER); grow(); hold(0)
    fi;
    try_push();
    assert(succeeded);
    exit_gate()
}

proctype owner() {
    byte calls, slot, kept, top, first, end;
    bool succeeded;
    do
    :: calls < OWNER_CALLS ->
        if
        :: try_pop(true);
            if
            :: !succeeded -> refill()
            :: else
            fi
        :: atomic {
                if
                :: state[0] == live -> slot = 0
                :: state[1] == live -> slot = 1
                :: state[2] == live -> slot = 2
                fi
            };
            try_push();
            if
            :: !succeeded -> overflow()
            :: else
            fi
        fi;
        d_step { calls++; slot = 0; kept = 0; top = 0; first = 0; end = 0; succeeded = false }
    :: break
    od;

    /* ThreadCache.PrepareForNextThread. */
    if
    :: enter_gate();
        if
        :: d_step { IS_FLUSHED(OWNER) && !registry_is_locked; registry_is_locked = true };
            drain_bin(OWNER, false);
            d_step { IS_FLUSHED(OWNER); registry_is_locked = false; first = 0; end = 0 }
        :: skip
        fi;
        exit_gate()
    :: skip
    fi;
    owner_is_done = true
}

/* membarrier: each thread's earlier stores have reached memory when it returns. */
inline fence_owners(number) {
    if
    :: number != WITHOUT_FENCE -> IS_FLUSHED(CLAIMANT); IS_FLUSHED(OWNER)
    :: else
    fi
}

inline claim_and_drain() {
    store(CLAIMANT, IS_CLAIMED, 1);
    fence_owners(1);
    if
    :: LOAD(CLAIMANT, OWNER_IS_INSIDE) != 0 -> store(CLAIMANT, IS_CLAIMED, 0)
    :: atomic { LOAD(CLAIMANT, OWNER_IS_INSIDE) == 0 -> claimant_has_gate = true; assert(!owner_has_gate) };
        close(CLAIMANT)
    fi;

    fence_owners(2);
    if
    :: LOAD(CLAIMANT, IS_CLAIMED) != 0 -> drain_bin(CLAIMANT, SKIPPING == 2)
    :: else
    fi;
    atomic { store(CLAIMANT, IS_CLAIMED, 0); claimant_has_gate = false }
}

/* CacheRegistry.Drain, which starts with ThreadCache.HasSlots. */
inline drain() {
    d_step { !registry_is_locked; registry_is_locked = true };
    if
    :: LOAD(CLAIMANT, HAS_ROOM) != 0 -> has_slots = true
    :: else -> bin_end(CLAIMANT); d_step { has_slots = end != first && SKIPPING != 1; first = 0; end = 0 }
    fi;
    if
    :: has_slots -> has_slots = false; claim_and_drain()
    :: else
    fi;
    d_step { IS_FLUSHED(CLAIMANT); registry_is_locked = false; first = 0; end = 0 }
}

proctype claimant() {
    byte drains, first, end;
    bool has_slots;
    for (drains : 1 .. DRAINS) {
        drain()
    };

    /* No slot is lost: once the owner rests, one more drain finds every slot that the program does not hold. */
    owner_is_done && IS_FLUSHED(OWNER);
    drain();
    assert(state[0] != cached && state[1] != cached && state[2] != cached)
}

init {
    atomic {
        memory[TOP] = ARRAY;
        memory[FIRST] = ARRAY;
        memory[BOTTOM] = CLOSED;
        run write_back(OWNER);
        run write_back(CLAIMANT);
        run owner();
        run claimant()
    }
}
