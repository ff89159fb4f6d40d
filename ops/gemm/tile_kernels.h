/* The one microkernel behind direct convolution, Winograd's products and gemm.
 *
 * It multiplies rows of scalars (A) by a panel of vectors (B). Each row of A is found by its own offset, and
 * the inner dimension is a list of runs, so a row can be a pixel of a packed Mat and the runs its taps:
 *
 *     for each row r, column j:
 *         sum = 0
 *         for each run, i below run.length:
 *             sum += a[a_rows[r] + run.a + i] * b[(run.b + i) * b_step + j]
 *         C(r, j) = activation(alpha * sum + bias[j] + beta * ADDEND(r, j))
 *
 * where C(r, j) is c[c_rows[r] + j / lanes * c_step + j % lanes], and ADDEND likewise. Where it can, a sum
 * starts from the bias. The way that rows and panels are shared out never changes its bits.
 *
 * One call is a job: any number of rows by one panel. The kernel cuts a job into tiles. */
#ifndef MRT_OPS_GEMM_TILE_KERNELS_H
#define MRT_OPS_GEMM_TILE_KERNELS_H

#include "base/dispatch.h"
#include "base/sizes.h"

#include <matrt/context.h>

typedef struct tile_run {
    size_t a, b, length; /* the length is not 0 */
} tile_run;

/* The inner dimension. Make it with tile_runs_of. */
typedef struct tile_runs {
    const tile_run *list;
    size_t count;
    size_t even; /* the leading runs that can take a lean loop; 0 is always right, only slower */
    /* Runs are regular if they follow one another in B, and in A come in planes of `lanes` steps that lie
     * `plane_step` apart, as those of a 1x1 convolution or a matrix do. Their list need not be read. */
    size_t regular_depth; /* all their steps; 0 if they are not regular */
    size_t plane_step;
} tile_runs;

/* What is multiplied, and where it goes. */
typedef struct tile_operands {
    const float *a;
    const size_t *a_rows;
    size_t rows;
    /* 0 is always right, only slower. Otherwise `c_rows` goes up by `lanes` from row to row, as the pixels of
     * a packed Mat do, and so does `a_rows` within each group of this many rows; SIZE_MAX for one group. */
    size_t adjoining_rows;
    tile_runs runs;

    const float *b; /* whole vectors are read */
    size_t b_step;
    /* NULL, or room to pack the panel in as the first tile reads it, for runs that follow one another from 0
     * in both A and B. */
    float *b_copy;

    float *c;
    const size_t *c_rows;
    size_t c_step;
    size_t first_column, end_column; /* the columns made; `first_column` is 0 unless `shares_vectors` */
    /* The other columns of the first and last vector are those of this thread's neighbouring jobs, which run
     * from left to right. So whole vectors are read and written, and a long activation is left to the job
     * that ends a vector. Alpha is 1. */
    bool shares_vectors;
} tile_operands;

/* What becomes of the sums. */
typedef struct tile_epilogue {
    float alpha, beta;
    const float *bias, *addend; /* either may be NULL; the addend may be `c` */
    size_t addend_step;
    mrt_activation activation;
} tile_epilogue;

/* Prefetching, which never changes a result. All zeros is a job that fetches nothing. */
typedef struct tile_hints {
    /* Memory that the next job will need. It is fetched a little at a time, under the arithmetic. */
    const void *ahead;
    size_t ahead_step; /* bytes for each pass of the unrolled loop; see tile_hints_ahead */
    /* With `b_copy`: the panel that the next job will copy, whose rows are as far apart. */
    const float *next_b;
    bool fetches_c; /* each tile fetches its part of C as it starts: for rows that lie far apart */
} tile_hints;

typedef struct tile_job {
    tile_operands operands;
    tile_epilogue epilogue;
    tile_hints hints;
} tile_job;

/* Jobs that differ only in `a`, `b` and `c`, by these steps. */
typedef struct tile_batch {
    size_t count;
    size_t a_step, b_step, c_step;
} tile_batch;

typedef struct tile_kernels {
    size_t lanes;
    size_t rows, vectors; /* the widest tile; narrower ones are taller */

    size_t unroll; /* steps of the inner dimension in one pass of its loop; a power of two */
    void (*multiply)(tile_job *job); /* leaves `hints.ahead` at what is still to fetch */
    /* For jobs with some rows, no `b_copy`, and an epilogue that changes nothing. Each fetches the next one's
     * B. A sum of negative zeros may come out as either zero. It leaves `job` at the one after the last. */
    void (*multiply_batch)(tile_job *job, const tile_batch *batch);
} tile_kernels;

MRT_DECLARE_KERNELS(tile_kernels);

/* Rows that tiles of the usual heights all divide, and the widest panel of any instruction set. */
enum { TILE_ROWS_MULTIPLE = 12, TILE_MAX_COLUMNS = 64 };

/* Each row of a tile takes a general register. */
enum { TILE_MAX_ROWS = 8 };

/* The runs of the usual convolutions of an unpacked image, 3x3 and 7x7. */
enum { TILE_SHORT_RUN = 3, TILE_LONG_RUN = 7 };

/* Counts the leading runs that can take a lean loop: those that it unrolls evenly, or those of one of an
 * image's lengths. The result points to `list`. */
static inline tile_runs tile_runs_of(const tile_kernels *tile, const tile_run *list, size_t count) {
    size_t even = 0;
    if (count && (list[0].length == TILE_SHORT_RUN || list[0].length == TILE_LONG_RUN))
        while (even < count && list[even].length == list[0].length)
            even++;
    else
        while (even < count && (list[even].length & (tile->unroll - 1)) == 0)
            even++;
    size_t plane_step = count > 1 ? list[1].a - list[0].a : tile->lanes;
    bool is_regular = count == 1 || (count > 1 && list[count - 1].length <= tile->lanes);
    for (size_t i = 1; is_regular && i < count; i++)
        is_regular = list[i - 1].length == tile->lanes && list[i].a - list[i - 1].a == plane_step &&
                     list[i].b - list[i - 1].b == tile->lanes;
    size_t regular_depth = is_regular ? (count - 1) * tile->lanes + list[count - 1].length : 0;
    return (tile_runs){list, count, even, regular_depth, plane_step};
}

/* For a job that goes on from the sums that earlier runs left in C. */
static inline tile_epilogue tile_epilogue_resuming(const tile_operands *operands, mrt_activation activation) {
    return (tile_epilogue){.alpha = 1,
                           .beta = 1,
                           .addend = operands->c,
                           .addend_step = operands->c_step,
                           .activation = activation};
}

/* Has a job of `depth` steps fetch `bytes` from `start`, evenly over its length, but at no more
 * than half the rate at which it reads its own panel. */
static inline tile_hints tile_hints_ahead(const tile_kernels *tile, const tile_operands *operands,
                                          size_t depth, const void *start, size_t bytes) {
    size_t half_rate = operands->b_step * tile->unroll * sizeof(float) / 2;
    size_t even_rate = bytes * tile->rows * tile->unroll / size_max(operands->rows * depth, 1);
    return (tile_hints){.ahead = start, .ahead_step = size_min(half_rate, even_rate)};
}

/* The whole vectors that hold `columns`. */
static inline size_t tile_vectors_for(const tile_kernels *tile, size_t columns) {
    return (columns + tile->lanes - 1) >> __builtin_ctzl(tile->lanes);
}

/* Columns are cut into panels evenly, because a last panel of one vector would be short of independent
 * sums. */
typedef struct panel_cut {
    size_t count, vectors, lanes;
    size_t each, wider; /* a panel has `each` vectors, or one more if it is among the first `wider` */
} panel_cut;

static inline panel_cut cut_into_panels(const tile_kernels *tile, size_t columns) {
    size_t vectors = tile_vectors_for(tile, columns);
    if (vectors <= tile->vectors)
        return (panel_cut){1, vectors, tile->lanes, vectors, 0};
    size_t count = size_ceil_div(vectors, tile->vectors);
    return (panel_cut){count, vectors, tile->lanes, vectors / count, vectors % count};
}

typedef struct panel_span {
    size_t first, width; /* in columns; both are whole vectors */
} panel_span;

static inline panel_span panel_at(const panel_cut *cut, size_t index) {
    return (panel_span){(cut->each * index + size_min(index, cut->wider)) * cut->lanes,
                        (cut->each + (index < cut->wider)) * cut->lanes};
}

/* The index of the panel that holds one of the vectors. */
static inline size_t panel_of_vector(const panel_cut *cut, size_t vector) {
    bool is_in_wider = vector < cut->wider * (cut->each + 1);
    return is_in_wider ? vector / (cut->each + 1) : (vector - cut->wider) / cut->each;
}

#endif
