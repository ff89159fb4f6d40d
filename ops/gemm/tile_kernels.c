#include "ops/gemm/tile_kernels.h"

#include "ops/fused_store.h"
#include "ops/vector_math.h"

enum {
    ACCUMULATORS = TILE_ROWS * TILE_VECTORS,
    MAX_ROWS = 8,               /* each takes a general register */
    UNROLL = LANES > 4 ? 8 : 4, /* steps of the inner dimension in one pass of the loop for even runs */
    STEPS = 4,                  /* and of the general loop */
    LINE_FLOATS = 16
};

#define ROWS_FOR(vectors) (ACCUMULATORS / (vectors) < MAX_ROWS ? ACCUMULATORS / (vectors) : MAX_ROWS)

/* The first `count` lanes of one vector's column of a tile. */
MRT_INLINE void finish_column(const tile_job *job, float *sums, const size_t *c_rows, size_t rows, size_t v,
                              size_t count, bool preloaded) {
    const mrt_activation activation = job->epilogue.activation;
    const float *addend = job->epilogue.addend && !(preloaded && job->epilogue.resumes)
                              ? job->epilogue.addend + v * job->epilogue.addend_step
                              : NULL;
    bool adds_bias = job->epilogue.bias && !preloaded, is_final = activates_in_registers(&activation);
    vf bias = adds_bias ? vf_load_up_to(job->epilogue.bias + v * LANES, count) : vf_zero();
    vf alpha = vf_set(job->epilogue.alpha), beta = vf_set(job->epilogue.beta);
    float *c = job->operands.c + v * job->operands.c_step;
    for (size_t r = 0; r < rows; r++) {
        vf value = vf_mul(vf_load(sums + r * LANES), alpha);
        if (adds_bias)
            value = vf_add(value, bias);
        if (addend)
            value = vf_fma(vf_load_up_to(addend + c_rows[r], count), beta, value);
        activate_registers(&value, 1, &activation);
        if (is_final)
            vf_store_up_to(c + c_rows[r], value, count);
        else
            vf_store(sums + r * LANES, value);
    }
    if (is_final)
        return;
    activate_stored(sums, rows * LANES, &job->epilogue.activation);
    for (size_t r = 0; r < rows; r++)
        vf_store_up_to(c + c_rows[r], vf_load(sums + r * LANES), count);
}

/* The general store: for part of a vector, or for a bias that the sums could not start from. */
static MRT_NOINLINE void store_sums(const tile_job *job, float *sums, const size_t *c_rows, size_t rows,
                                    size_t vectors, bool preloaded) {
    for (size_t v = 0; v < vectors; v++, sums += rows * LANES) {
        size_t count = job->operands.end_column - v * LANES;
        if (count >= LANES)
            finish_column(job, sums, c_rows, rows, v, LANES, preloaded);
        else
            finish_column(job, sums, c_rows, rows, v, count, preloaded);
    }
}

/* Sum i of a tile is row i % rows of vector i / rows. */
MRT_INLINE void scale_and_add(const tile_job *job, vf *sums, const size_t *c_rows, size_t rows,
                              size_t vectors) {
    if (job->epilogue.alpha != 1) {
        vf alpha = vf_set(job->epilogue.alpha);
        MRT_UNROLL
        for (size_t i = 0; i < rows * vectors; i++)
            sums[i] = vf_mul(sums[i], alpha);
    }
    if (job->epilogue.addend) {
        vf beta = vf_set(job->epilogue.beta);
        MRT_UNROLL
        for (size_t i = 0; i < rows * vectors; i++)
            sums[i] = vf_fma(
                vf_load(job->epilogue.addend + i / rows * job->epilogue.addend_step + c_rows[i % rows]), beta,
                sums[i]);
    }
}

MRT_INLINE void keep_other_columns(const tile_job *job, vf *sums, const size_t *c_rows, size_t rows,
                                   size_t vectors) {
    if (job->operands.first_column) {
        vmask before = vmask_first(job->operands.first_column);
        MRT_UNROLL
        for (size_t r = 0; r < rows; r++)
            sums[r] = vf_select(before, vf_load(job->operands.c + c_rows[r]), sums[r]);
    }
    if (job->operands.end_column % LANES) {
        vmask own = vmask_first(job->operands.end_column % LANES);
        const float *c = job->operands.c + (vectors - 1) * job->operands.c_step;
        vf *last = sums + (vectors - 1) * rows;
        MRT_UNROLL
        for (size_t r = 0; r < rows; r++)
            last[r] = vf_select(own, last[r], vf_load(c + c_rows[r]));
    }
}

MRT_INLINE void store_tile(const tile_job *job, const vf *sums, const size_t *c_rows, size_t rows,
                           size_t vectors) {
    float *c[TILE_VECTORS];
    MRT_UNROLL
    for (size_t v = 0; v < vectors; v++) {
        c[v] = job->operands.c + v * job->operands.c_step;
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

/* `steps` steps of the inner dimension, a constant. Returns the next row of the panel. */
MRT_INLINE const float *accumulate(vf *sums, const float *const *a, size_t k, const float *b, size_t b_step,
                                   size_t steps, size_t rows, size_t vectors) {
    bool by_lane = SCALARS_IN_REGISTER && steps % LANES == 0;
    vf scalars[MAX_ROWS];

    MRT_UNROLL
    for (size_t step = 0; step < steps; step++) {
        if (by_lane && step % LANES == 0) {
            MRT_UNROLL
            for (size_t r = 0; r < rows; r++)
                scalars[r] = vf_load(a[r] + k + step);
        }
        vf weights[TILE_VECTORS];
        MRT_UNROLL
        for (size_t v = 0; v < vectors; v++)
            weights[v] = vf_load(b + v * LANES);
        b += b_step;
        if (!__builtin_constant_p(b_step))
            MRT_OPAQUE(b);
        MRT_UNROLL
        for (size_t r = 0; r < rows; r++) {
            vf scalar = vf_set(by_lane ? scalars[r][step % LANES] : a[r][k + step]);
            MRT_UNROLL
            for (size_t v = 0; v < vectors; v++)
                sums[v * rows + r] = vf_accumulate(v * rows + r, sums[v * rows + r], weights[v], scalar);
        }
    }
    return b;
}

/* Each plane of a Mat is a stream of its own, and there are more of them than the hardware follows. */
MRT_INLINE void fetch_next_rows(const float *last_row, size_t rows) {
    MRT_UNROLL
    for (size_t i = 0; i < rows * LANES; i += LINE_FLOATS)
        MRT_PREFETCH(last_row + LINE_FLOATS + i);
}

MRT_INLINE void fetch_ahead(uintptr_t *ahead, size_t bytes) {
    MRT_PREFETCH_TO_L2((const void *)*ahead);
    for (size_t line = 64; MRT_UNLIKELY(line < bytes); line += 64)
        MRT_PREFETCH_TO_L2((const void *)(*ahead + line));
    *ahead += bytes;
}

/* Runs that are multiples of UNROLL, or of exactly `steps`, with none of the general loop's bookkeeping.
 * There is at least one. */
MRT_INLINE const tile_run *accumulate_even_runs(vf *sums, const tile_job *job, const float *const *a,
                                                const tile_run *end, uintptr_t *ahead, size_t steps,
                                                size_t rows, size_t vectors) {
    const tile_run *run = job->operands.runs.list;
    do {
        size_t k = run->a;
        const float *b = job->operands.b + run->b * vectors * LANES;
        if (steps != UNROLL) {
            accumulate(sums, a, k, b, vectors * LANES, steps, rows, vectors);
            continue;
        }
        const float *last_row = a[rows - 1] + k;
        MRT_OPAQUE(last_row);
        fetch_next_rows(last_row, rows);
        size_t end_k = k + run->length;
        do {
            MRT_OPAQUE(k);
            fetch_ahead(ahead, job->hints.ahead_step);
            b = accumulate(sums, a, k, b, vectors * LANES, steps, rows, vectors);
            k += steps;
        } while (k < end_k);
    } while (++run < end);
    return end;
}

/* Even runs that are evenly spaced too, as the planes of a 1x1 convolution are, need not be read from their
 * list. */
MRT_INLINE const tile_run *accumulate_spaced_runs(vf *sums, const tile_job *job, const float *const *a,
                                                  const tile_run *end, uintptr_t *ahead, size_t rows,
                                                  size_t vectors) {
    const float *b = job->operands.b + job->operands.runs.list->b * vectors * LANES,
                *end_b = b + job->operands.runs.even * UNROLL * vectors * LANES;
    size_t k = job->operands.runs.list->a, k_step = job->operands.runs.even_step,
           ahead_step = job->hints.ahead_step;
    do {
        MRT_OPAQUE(k);
        fetch_next_rows(a[rows - 1] + k, rows);
        MRT_PREFETCH_TO_L2((const void *)*ahead);
        *ahead += ahead_step;
        b = accumulate(sums, a, k, b, vectors * LANES, UNROLL, rows, vectors);
        k += k_step;
    } while (b != end_b);
    return end;
}

/* Later rows of A fetch further along, so that six of them cover the width of a panel. */
MRT_INLINE void fetch_next_columns(const float *b, size_t b_step, size_t row) {
    size_t lead = TILE_VECTORS * sizeof(vf) / 6 * (8 + row);
    MRT_UNROLL
    for (size_t i = 0; i < STEPS; i++)
        MRT_PREFETCH_TO_L2((const void *)((uintptr_t)(b + i * b_step) + lead));
}

MRT_INLINE void accumulate_run(vf *sums, const tile_job *job, const float *const *a, const tile_run *run,
                               uintptr_t *ahead, size_t row, size_t rows, size_t vectors) {
    size_t b_step = job->operands.b_step, left = run->length;
    size_t k = run->a;
    const float *b = job->operands.b + run->b * b_step;
    for (; left >= STEPS; left -= STEPS, k += STEPS) {
        MRT_OPAQUE(k);
        if (job->hints.fetches_b)
            fetch_next_columns(b, b_step, row);
        else
            fetch_ahead(ahead, job->hints.ahead_step / (UNROLL / STEPS));
        b = accumulate(sums, a, k, b, b_step, STEPS, rows, vectors);
    }
    for (; left; left--, k++) {
        MRT_OPAQUE(k);
        b = accumulate(sums, a, k, b, b_step, 1, rows, vectors);
    }
}

/* What all the tiles of a job have in common, worked out once. */
typedef struct tile_plan {
    const float *initial; /* what the sums start from; NULL for C */
    const tile_run *first_uneven, *end_run;
    size_t even_steps; /* which lean loop takes the runs before that; 0 for none */
    bool preloaded;    /* the bias, or the sums so far, are in the sums from the start */
    bool is_spaced, stores_plainly, scales_or_adds;
    uintptr_t ahead;
} tile_plan;

/* Rows [row, end_row) in tiles of `rows` by `vectors`. */
MRT_INLINE void multiply_tiles(const tile_job *job, tile_plan *shared, size_t row, size_t end_row,
                               size_t rows, size_t vectors) {
    tile_plan plan = *shared;
    /* Shorter tiles are too rare to repay the code of the lean loops. */
    bool has_unrolled_loop = rows + 2 > ROWS_FOR(vectors), is_tallest = rows == ROWS_FOR(vectors);
    const size_t *a_rows = job->operands.a_rows + row, *end_rows = job->operands.a_rows + end_row,
                 *c_rows = job->operands.c_rows + row;
    for (; a_rows < end_rows; a_rows += rows, c_rows += rows) {
        vf sums[ACCUMULATORS];
        if (MRT_LIKELY(plan.initial)) {
            MRT_UNROLL
            for (size_t i = 0; i < rows * vectors; i++)
                sums[i] = vf_load(plan.initial + i / rows * LANES);
        } else {
            MRT_UNROLL
            for (size_t i = 0; i < rows * vectors; i++)
                sums[i] = vf_load(job->operands.c + i / rows * job->operands.c_step + c_rows[i % rows]);
        }
        if (MRT_UNLIKELY(job->hints.fetches_c))
            for (size_t r = 0; r < rows; r++) {
                MRT_UNROLL
                for (size_t i = 0; i < vectors * LANES + LINE_FLOATS - 1; i += LINE_FLOATS)
                    MRT_PREFETCH(job->operands.c + c_rows[r] + size_min(i, vectors * LANES - 1));
            }
        const float *a[MAX_ROWS];
        MRT_UNROLL
        for (size_t r = 0; r < rows; r++) {
            a[r] = job->operands.a + a_rows[r];
            MRT_OPAQUE(a[r]);
        }

        const tile_run *run = job->operands.runs.list;
        if (is_tallest && UNROLL == LANES && plan.is_spaced)
            run = accumulate_spaced_runs(sums, job, a, plan.first_uneven, &plan.ahead, rows, vectors);
        else if (has_unrolled_loop && plan.even_steps == UNROLL)
            run = accumulate_even_runs(sums, job, a, plan.first_uneven, &plan.ahead, UNROLL, rows, vectors);
        else if (is_tallest && plan.even_steps == TILE_SHORT_RUN)
            run = accumulate_even_runs(sums, job, a, plan.first_uneven, &plan.ahead, TILE_SHORT_RUN, rows,
                                       vectors);
        else if (is_tallest && plan.even_steps == TILE_LONG_RUN)
            run = accumulate_even_runs(sums, job, a, plan.first_uneven, &plan.ahead, TILE_LONG_RUN, rows,
                                       vectors);
        for (; run < plan.end_run; run++)
            accumulate_run(sums, job, a, run, &plan.ahead, (size_t)(a_rows - job->operands.a_rows), rows,
                           vectors);

        MRT_OPAQUE(c_rows);
        if (MRT_LIKELY(plan.stores_plainly)) {
            if (plan.scales_or_adds)
                scale_and_add(job, sums, c_rows, rows, vectors);
            activate_registers(sums, rows * vectors, &job->epilogue.activation);
            if (MRT_UNLIKELY(job->operands.shares_vectors))
                keep_other_columns(job, sums, c_rows, rows, vectors);
            store_tile(job, sums, c_rows, rows, vectors);
        } else {
            _Alignas(64) float spilled[ACCUMULATORS * LANES];
            MRT_UNROLL
            for (size_t i = 0; i < rows * vectors; i++)
                vf_store(spilled + i * LANES, sums[i]);
            store_sums(job, spilled, c_rows, rows, vectors, plan.preloaded);
        }
    }
    shared->ahead = plan.ahead;
}

/* One function for each size of tile. Those that the registers cannot hold compile to nothing. */
#define FOR_EACH_ROWS(X, vectors)                                                                            \
    X(1, vectors)                                                                                            \
    X(2, vectors) X(3, vectors) X(4, vectors) X(5, vectors) X(6, vectors) X(7, vectors) X(8, vectors)
#define FOR_EACH_TILE(X) FOR_EACH_ROWS(X, 1) FOR_EACH_ROWS(X, 2) FOR_EACH_ROWS(X, 3) FOR_EACH_ROWS(X, 4)
#define DEFINE_TILE(rows, vectors)                                                                           \
    static void tile_##rows##x##vectors(const tile_job *job, tile_plan *plan, size_t row, size_t end_row) {  \
        if ((vectors) <= TILE_VECTORS && (rows) <= ROWS_FOR(vectors))                                        \
            multiply_tiles(job, plan, row, end_row, rows, vectors);                                          \
    }
#define LIST_TILE(rows, vectors) tile_##rows##x##vectors,

FOR_EACH_TILE(DEFINE_TILE)

typedef void (*tile_function)(const tile_job *job, tile_plan *plan, size_t row, size_t end_row);
static const tile_function tile_functions[] = {FOR_EACH_TILE(LIST_TILE)};

/* In pieces as long as C allows: a matrix's rows, or the neighbouring pixels of a plane. */
static MRT_NOINLINE void activate_job(const tile_job *job, size_t vectors) {
    size_t joined = job->operands.c_step == LANES ? vectors : 1;
    for (size_t row = 0, end; row < job->operands.rows; row = end) {
        for (end = row + 1; end < job->operands.rows &&
                            job->operands.c_rows[end] == job->operands.c_rows[end - 1] + joined * LANES;)
            end++;
        for (size_t v = 0; v < vectors; v += joined)
            activate_stored(job->operands.c + v * job->operands.c_step + job->operands.c_rows[row],
                            (end - row) * joined * LANES, &job->epilogue.activation);
    }
}

static void multiply(tile_job *job) {
    static const float zeros[TILE_VECTORS * LANES];
    static const size_t rows_for[] = {ROWS_FOR(1), ROWS_FOR(2), ROWS_FOR(3), ROWS_FOR(4)};
    size_t last_vector = (job->operands.end_column - 1) / LANES, width = (last_vector + 1) * LANES;
    bool is_whole = job->operands.shares_vectors || job->operands.end_column == width,
         preloaded = is_whole && job->epilogue.alpha == 1;
    tile_plan plan = {.initial = preloaded && job->epilogue.resumes ? NULL
                                 : preloaded && job->epilogue.bias  ? job->epilogue.bias
                                                                    : zeros,
                      .first_uneven = job->operands.runs.list + job->operands.runs.even,
                      .even_steps = !job->operands.runs.even || job->operands.b_step != width ? 0
                                    : job->operands.runs.list->length % UNROLL
                                        ? job->operands.runs.list->length
                                        : UNROLL,
                      .end_run = job->operands.runs.list + job->operands.runs.count,
                      .preloaded = preloaded,
                      .is_spaced = job->operands.runs.even_step && job->operands.b_step == width &&
                                   job->hints.ahead_step <= 64,
                      .stores_plainly = is_whole && (preloaded || !job->epilogue.bias),
                      .scales_or_adds = !preloaded || (job->epilogue.addend && !job->epilogue.resumes),
                      .ahead = (uintptr_t)job->hints.ahead};

    /* Full tiles, except that a last one of half the height or less would wait on its own sums, and so shares
     * with the one before. */
    const tile_function *by_height = tile_functions + last_vector * MAX_ROWS;
    size_t height = rows_for[last_vector], rest = job->operands.rows % height;
    if (rest && 2 * rest <= height && rest < job->operands.rows)
        rest += height;
    size_t row = job->operands.rows - rest;
    if (row)
        by_height[height - 1](job, &plan, 0, row);
    for (size_t rows = rest > height ? rest - rest / 2 : rest; row < job->operands.rows;
         row += rows, rows = job->operands.rows - row)
        by_height[rows - 1](job, &plan, row, row + rows);
    if (!activates_in_registers(&job->epilogue.activation) && plan.stores_plainly)
        activate_job(job, job->operands.end_column / LANES);
    job->hints.ahead = (const void *)plan.ahead;
}

MRT_DEFINE_KERNELS(tile_kernels) = {
    .lanes = LANES, .rows = TILE_ROWS, .vectors = TILE_VECTORS, .unroll = UNROLL, .multiply = multiply};
