/* A vector as blocks of four floats. Shuffles within a block are cheap on every set, and a load can put a
 * block in any place, so these words transpose with fewer shuffles than vf_transpose. A new instruction set
 * needs nothing here. */
#ifndef MRT_BASE_SIMD_BLOCKS_H
#define MRT_BASE_SIMD_BLOCKS_H

#include "base/simd.h"

enum { BLOCK_LANES = 4, VECTOR_BLOCKS = LANES / BLOCK_LANES };

/* Block b is the four floats at from[b], or the bits of four integers. */
MRT_INLINE vf vf_load_blocks(const float *const from[VECTOR_BLOCKS]) {
#if LANES == 4
    return vf_from_bits(vi_load(from[0]));
#elif LANES == 8 && defined(__AVX2__)
    return _mm256_setr_m128(_mm_loadu_ps(from[0]), _mm_loadu_ps(from[1]));
#elif LANES == 16 && defined(__AVX512F__)
    vf blocks = _mm512_castps128_ps512(_mm_loadu_ps(from[0]));
    blocks = _mm512_insertf32x4(blocks, _mm_loadu_ps(from[1]), 1);
    blocks = _mm512_insertf32x4(blocks, _mm_loadu_ps(from[2]), 2);
    return _mm512_insertf32x4(blocks, _mm_loadu_ps(from[3]), 3);
#else
    float lanes[LANES];
    for (size_t block = 0; block < VECTOR_BLOCKS; block++)
        memcpy(lanes + block * BLOCK_LANES, from[block], BLOCK_LANES * sizeof(float));
    return vf_load(lanes);
#endif
}

/* Transposes each 4x4 square that the same block of four vectors makes. */
MRT_INLINE void vf_transpose_blocks(vf vectors[BLOCK_LANES]) {
    vi bits[BLOCK_LANES];
    MRT_UNROLL
    for (size_t i = 0; i < BLOCK_LANES; i++)
        bits[i] = vi_bits(vectors[i]);
    vi_zip_rounds(bits, 1, BLOCK_LANES, sizeof(float), 2);
    MRT_UNROLL
    for (size_t i = 0; i < BLOCK_LANES; i++)
        vectors[i] = vf_from_bits(bits[i]);
}

/* Lane i of columns[j] takes from[offsets[i] + j]: four columns of any LANES rows. */
MRT_INLINE void vf_load_columns(vf columns[BLOCK_LANES], const float *from, const size_t offsets[LANES]) {
    MRT_UNROLL
    for (size_t i = 0; i < BLOCK_LANES; i++) {
        const float *rows[VECTOR_BLOCKS];
        MRT_UNROLL
        for (size_t block = 0; block < VECTOR_BLOCKS; block++)
            rows[block] = from + offsets[block * BLOCK_LANES + i];
        columns[i] = vf_load_blocks(rows);
    }
    vf_transpose_blocks(columns);
}

#endif
