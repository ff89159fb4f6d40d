/* The right operand of a linear layer, packed once into panels of fp32 or of a narrow type. */
#ifndef MRT_OPS_GEMM_PACKED_WEIGHTS_H
#define MRT_OPS_GEMM_PACKED_WEIGHTS_H

#include "ops/gemm/narrow_kernels.h"
#include "ops/gemm/tile_kernels.h"

/* k rows of n columns, a column for each output. */
typedef struct packed_weights {
    mrt_isa isa;
    size_t k, n;
    panel_cut panels;
    const narrow_traits *narrow; /* NULL for fp32, whose panels are [k][column] */
    size_t weight_bytes;
    float *scales; /* NULL unless the type has them */
    char *data;
} packed_weights;

/* Fills in all but the pointers. `dtype` is f32, f16, bf16 or i8. */
packed_weights mrt_packed_describe(size_t k, size_t n, mrt_dtype dtype, mrt_isa isa);

/* The room that they take, scales included. */
size_t mrt_packed_floats(const packed_weights *packed);

/* Points them into so much room. */
void mrt_packed_place(packed_weights *packed, float *room);

/* Then packs an unpacked 2D Mat of f32, f16 or bf16, at any alignment. It fails if a weight is beyond the
 * range of the type that it is rounded to. */
mrt_status mrt_packed_fill(const packed_weights *packed, const mrt_mat *weights, bool is_k_by_n);

/* Writes the k weights of one output. */
void mrt_packed_read_column(float *to, const packed_weights *packed, size_t column);

/* Rows [first_row, first_row + rows) of a narrow panel. The first is a multiple of QUAD_ROWS. */
static inline narrow_block narrow_block_at(const packed_weights *packed, panel_span panel, size_t first_row,
                                           size_t rows) {
    size_t offset = panel.first * size_align(packed->k, QUAD_ROWS) + first_row * panel.width;
    return (narrow_block){.data = packed->data + offset * packed->weight_bytes,
                          .step = QUAD_ROWS * panel.width * packed->weight_bytes,
                          .rows = rows,
                          .strips = panel.width >> __builtin_ctzl(packed->panels.lanes),
                          .scales = packed->scales ? packed->scales + panel.first : NULL};
}

#endif
