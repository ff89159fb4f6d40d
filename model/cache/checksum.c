#include "model/cache/checksum.h"

#include "base/compiler.h"

#include <string.h>

enum {
    CHAINS = 8, /* independent sums, which hide the latency of a multiplication */
    ROUND_BYTES = CHAINS * sizeof(uint64_t),
    BYTES_AHEAD = 1024, /* the hardware stops fetching at the end of each page */
    ROTATION = 27       /* a product moves bits only upwards, so the top ones are brought down first */
};

static const uint64_t GOLDEN_RATIO = 0x9E3779B97F4A7C15U;

/* It is one-to-one in each argument, so a change within one word always changes the result. */
static inline uint64_t mix(uint64_t sum, uint64_t word) {
    uint64_t both = sum + word;
    return (both << ROTATION | both >> (64 - ROTATION)) * GOLDEN_RATIO;
}

MRT_INLINE void add_round(uint64_t sums[CHAINS], const char *data) {
    MRT_UNROLL
    for (size_t i = 0; i < CHAINS; i++) {
        uint64_t word;
        memcpy(&word, data + i * sizeof word, sizeof word);
        sums[i] = mix(sums[i], word);
    }
}

uint64_t mrt_checksum_number(uint64_t before, uint64_t number) {
    return mix(mix(before, GOLDEN_RATIO), number);
}

uint64_t mrt_checksum(uint64_t before, const void *data, size_t bytes) {
    uint64_t sums[CHAINS] = {0};
    const char *next = data;
    size_t rest = bytes;
    for (; rest >= ROUND_BYTES; rest -= ROUND_BYTES, next += ROUND_BYTES) {
        MRT_PREFETCH((const void *)((uintptr_t)next + BYTES_AHEAD));
        add_round(sums, next);
    }
    char last[ROUND_BYTES] = {0};
    if (rest > 0)
        memcpy(last, next, rest);
    add_round(sums, last);

    uint64_t sum = mrt_checksum_number(before, bytes);
    MRT_UNROLL
    for (size_t i = 0; i < CHAINS; i++)
        sum = mrt_checksum_number(sum, sums[i]);
    return sum;
}

uint64_t mrt_checksum_text(uint64_t before, const char *text) {
    return mrt_checksum(before, text, text ? strlen(text) + 1 : 0);
}
