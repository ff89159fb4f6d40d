/* A 64-bit hash that runs at the speed of memory. It finds accidents, and is no defence against forgery. */
#ifndef MRT_MODEL_CACHE_CHECKSUM_H
#define MRT_MODEL_CACHE_CHECKSUM_H

#include <stddef.h>
#include <stdint.h>

/* The checksum of what `before` stands for, followed by `bytes` at `data`. Start with 0. */
uint64_t mrt_checksum(uint64_t before, const void *data, size_t bytes);

uint64_t mrt_checksum_number(uint64_t before, uint64_t number);

/* NULL differs from every text. */
uint64_t mrt_checksum_text(uint64_t before, const char *text);

#endif
