/* How a tile's sums reach C. Sum i is row i % rows of vector i / rows. For tile_kernels.c. */
#ifndef MRT_OPS_GEMM_TILE_STORE_H
#define MRT_OPS_GEMM_TILE_STORE_H

#include "ops/fused_store.h"
#include "ops/gemm/tile_plan.h"
#include "ops/vector_math.h"

MRT_INLINE void fetch_tile_of_c(const float *c, const size_t *c_rows, size_t rows, size_t vectors) {
    MRT_OPAQUE(rows);
    for (size_t r = 0; r < rows; r++) {
        MRT_UNROLL
        for (size_t i = 0; i < vectors * LANES + LINE_FLOATS - 1; i += LINE_FLOATS)
            MRT_PREFETCH(c + c_rows[r] + size_min(i, vectors * LANES - 1));
    }
}

/* Vector `v` of each row, of which `count` lanes may be touched. */
MRT_INLINE void finish_column(const tile_job *job, const tile_plan *plan, const float *sums,
                              const size_t *c_rows, size_t rows, size_t v, size_t count) {
    const tile_operands *operands = &job->operands;
    const tile_epilogue epilogue = job->epilogue;
    const float *addend = epilogue.addend ? epilogue.addend + v * epilogue.addend_step : NULL;
    bool adds_bias = plan->adds_bias;
    vf bias = adds_bias ? vf_load_up_to(epilogue.bias + v * LANES, count) : vf_zero();
    vmask own = vmask_and_not(vmask_first(size_min(LANES, operands->end_column - v * LANES)),
                              vmask_first(v ? 0 : operands->first_column));
    float *c = operands->c + v * operands->c_step;
    for (size_t r = 0; r < rows; r++) {
        vf value = vf_mul(vf_load(sums + r * LANES), vf_set(epilogue.alpha));
        if (adds_bias)
            value = vf_add(value, bias);
        if (addend)
            value = vf_fma(vf_load_up_to(addend + c_rows[r], count), vf_set(epilogue.beta), value);
        activate_registers(&value, 1, &epilogue.activation);
        if (operands->shares_vectors)
            value = vf_select(own, value, vf_load(c + c_rows[r]));
        vf_store_up_to(c + c_rows[r], value, count);
    }
}

/* Any epilogue, for sums that were spilled to memory. It gives the same bits as the paths in registers. */
static MRT_NOINLINE void finish_spilled(const tile_job *job, const tile_plan *plan, const float *sums,
                                        const size_t *c_rows, size_t rows, size_t vectors) {
    for (size_t v = 0; v < vectors; v++, sums += rows * LANES) {
        size_t count = job->operands.end_column - v * LANES;
        if (count >= LANES || job->operands.shares_vectors)
            finish_column(job, plan, sums, c_rows, rows, v, LANES);
        else
            finish_column(job, plan, sums, c_rows, rows, v, count);
    }
}

MRT_INLINE void spill_and_finish(const tile_job *job, const tile_plan *plan, const vf *sums,
                                 const size_t *c_rows, size_t rows, size_t vectors) {
    _Alignas(64) float spilled[ACCUMULATORS * LANES];
    MRT_UNROLL
    for (size_t i = 0; i < rows * vectors; i++)
        vf_store(spilled + i * LANES, sums[i]);
    finish_spilled(job, plan, spilled, c_rows, rows, vectors);
}

/* sums = alpha * sums + beta * addend. */
MRT_INLINE void scale_and_add(const tile_epilogue *epilogue, vf *sums, const size_t *c_rows, size_t rows,
                              size_t vectors) {
    if (epilogue->alpha != 1) {
        vf alpha = vf_set(epilogue->alpha);
        MRT_UNROLL
        for (size_t i = 0; i < rows * vectors; i++)
            sums[i] = vf_mul(sums[i], alpha);
    }
    if (!epilogue->addend)
        return;
    vf beta = vf_set(epilogue->beta);
    const float *addend = epilogue->addend;
    MRT_UNROLL
    for (size_t v = 0; v < vectors; v++, addend += epilogue->addend_step) {
        MRT_OPAQUE(addend);
        MRT_UNROLL
        for (size_t r = 0; r < rows; r++)
            sums[v * rows + r] = vf_fma(vf_load(addend + c_rows[r]), beta, sums[v * rows + r]);
    }
}

/* Where a vector is shared with another job, takes that job's lanes from C. */
MRT_INLINE void keep_other_columns(const tile_operands *operands, vf *sums, const size_t *c_rows, size_t rows,
                                   size_t vectors) {
    if (operands->first_column) {
        vmask before = vmask_first(operands->first_column);
        MRT_UNROLL
        for (size_t r = 0; r < rows; r++)
            sums[r] = vf_select(before, vf_load(operands->c + c_rows[r]), sums[r]);
    }
    if (operands->end_column % LANES) {
        vmask own = vmask_first(operands->end_column % LANES);
        const float *c = operands->c + (vectors - 1) * operands->c_step;
        vf *last = sums + (vectors - 1) * rows;
        MRT_UNROLL
        for (size_t r = 0; r < rows; r++)
            last[r] = vf_select(own, last[r], vf_load(c + c_rows[r]));
    }
}

/* The first `vectors` of each row. */
MRT_INLINE void store_vectors(const tile_operands *operands, const vf *sums, const size_t *c_rows,
                              size_t rows, size_t vectors) {
    float *c[TILE_VECTORS];
    MRT_UNROLL
    for (size_t v = 0; v < vectors; v++) {
        c[v] = operands->c + v * operands->c_step;
        MRT_OPAQUE(c[v]);
    }
    MRT_UNROLL
    for (size_t r = 0; r < rows; r++) {
        size_t row = c_rows[r];
        MRT_UNROLL
        for (size_t v = 0; v < vectors; v++)
            vf_store(c[v] + row, sums[v * rows + r]);
    }
}

/* The last vector of each row, which ends early. A loop, because a partial store is long on some sets. */
MRT_INLINE void store_last_lanes(const tile_operands *operands, const vf *sums, const size_t *c_rows,
                                 size_t rows, size_t vectors) {
    _Alignas(64) float last[TILE_MAX_ROWS * LANES];
    MRT_UNROLL
    for (size_t r = 0; r < rows; r++)
        vf_store(last + r * LANES, sums[(vectors - 1) * rows + r]);
    float *c = operands->c + (vectors - 1) * operands->c_step;
    size_t count = operands->end_column % LANES;
    MRT_OPAQUE(rows);
    for (size_t r = 0; r < rows; r++)
        vf_store_first(c + c_rows[r], vf_load(last + r * LANES), count);
}

/* All of the epilogue but a long activation. */
MRT_INLINE void finish_sums(const tile_job *job, const tile_plan *plan, vf *sums, const size_t *c_rows,
                            size_t rows, size_t vectors) {
    /* A shorter tile comes at most twice in a job, which does not repay their code. */
    bool has_fast_paths = rows == ROWS_FOR(vectors);
    if (MRT_UNLIKELY(plan->scales_or_adds || (!has_fast_paths && plan->is_ragged))) {
        if (!has_fast_paths || plan->spills) {
            spill_and_finish(job, plan, sums, c_rows, rows, vectors);
            return;
        }
        scale_and_add(&job->epilogue, sums, c_rows, rows, vectors);
    }
    activate_registers(sums, rows * vectors, &job->epilogue.activation);
    if (has_fast_paths && MRT_UNLIKELY(plan->is_ragged)) {
        if (!job->operands.shares_vectors) {
            store_vectors(&job->operands, sums, c_rows, rows, vectors - 1);
            store_last_lanes(&job->operands, sums, c_rows, rows, vectors);
            return;
        }
        keep_other_columns(&job->operands, sums, c_rows, rows, vectors);
    }
    store_vectors(&job->operands, sums, c_rows, rows, vectors);
}

/* A long activation, over a whole job. It goes in stretches as long as C allows: a matrix's rows, or the
 * neighbouring pixels of a plane. */
static MRT_NOINLINE void activate_job(const tile_job *job) {
    const tile_operands *operands = &job->operands;
    size_t columns = operands->end_column - (operands->shares_vectors ? operands->end_column % LANES : 0);
    for (size_t column = 0, width; column < columns; column += width) {
        width = operands->c_step == LANES ? columns : size_min(LANES, columns - column);
        float *c = operands->c + column / LANES * operands->c_step;
        for (size_t row = 0, end; row < operands->rows; row = end) {
            end = row + 1;
            while (end < operands->rows && operands->c_rows[end] == operands->c_rows[end - 1] + width)
                end++;
            activate_stored(c + operands->c_rows[row], (end - row) * width, &job->epilogue.activation);
        }
    }
}

#endif
