#include "tests/support/stack_depth.h"

#include "tests/support/testing.h"

/* Far more than the limit, so that a large frame cannot step over all of the paint. */
enum { PAINTED_BYTES = 4 * STACK_LIMIT_BYTES, PAINTED_WORDS = PAINTED_BYTES / sizeof(uint64_t) };
static const uint64_t PAINT = 0xA5C3E1F00F1E3C5A;

bool stack_is_measured(void) {
#ifdef KEEPS_STACK_LIMIT
    return true;
#else
    return false;
#endif
}

__attribute__((noinline)) uintptr_t paint_stack(void) {
    if (!stack_is_measured())
        return 0;
    uint64_t area[PAINTED_WORDS];
    for (size_t i = 0; i < PAINTED_WORDS; i++)
        area[i] = PAINT;
    /* Keeps the stores, and hides that the address outlives the frame. */
    uintptr_t lowest = (uintptr_t)area;
    __asm__ volatile("" : "+r"(lowest) : : "memory");
    return lowest;
}

size_t stack_depth(uintptr_t painted) {
    if (!painted)
        return 0;
    const volatile uint64_t *area = (const volatile uint64_t *)painted;
    size_t untouched = 0;
    while (untouched < PAINTED_WORDS && area[untouched] == PAINT)
        untouched++;
    return PAINTED_BYTES - untouched * sizeof PAINT;
}

void require_small_stack(uintptr_t painted, const char *what) {
    size_t depth = stack_depth(painted);
    if (depth > STACK_LIMIT_BYTES)
        ck_abort_msg("%s used %zu bytes of stack on %s, and the limit is %d", what, depth,
                     mrt_isa_name(mrt_isa_current()), STACK_LIMIT_BYTES);
}
