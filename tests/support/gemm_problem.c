#include "tests/support/gemm_problem.h"

#include "tests/support/concurrency.h"
#include "tests/support/testing.h"

#include <matrt/openblas.h>
#include <stdio.h>
#include <stdlib.h>

/* An operand as it is stored. */
typedef struct matrices {
    size_t rows, columns, row_stride, stride, batch;
} matrices;

static matrices stored(const mrt_gemm_layout *layout, size_t rows, size_t columns, bool transposed,
                       size_t leading, size_t stride) {
    matrices m = {.rows = transposed ? columns : rows,
                  .columns = transposed ? rows : columns,
                  .stride = stride,
                  .batch = layout->batch ? layout->batch : 1};
    m.row_stride = leading ? leading : m.columns;
    return m;
}

static matrices stored_a(const gemm_problem *p) {
    return stored(&p->layout, p->layout.m, p->layout.k, p->options.transpose_a, p->layout.lda,
                  p->layout.stride_a);
}

static matrices stored_b(const gemm_problem *p) {
    return stored(&p->layout, p->layout.k, p->layout.n, p->options.transpose_b, p->layout.ldb,
                  p->layout.stride_b);
}

static matrices stored_c(const gemm_problem *p) {
    return stored(&p->layout, p->layout.m, p->layout.n, false, p->layout.ldc, p->layout.stride_c);
}

static size_t element_count(matrices m) { return m.batch * m.rows * m.columns; }

/* Where a row starts, counting rows through the whole batch. */
static size_t row_offset(matrices m, size_t row) {
    size_t rows = m.rows ? m.rows : 1;
    return row / rows * m.stride + row % rows * m.row_stride;
}

/* Where the element with this dense index is. */
static size_t offset_of(matrices m, size_t index) {
    size_t columns = m.columns ? m.columns : 1;
    return row_offset(m, index / columns) + index % columns;
}

/* An operand that must not be read stays NaN. */
static fenced_floats random_operand(matrices m, float scale, bool is_read) {
    size_t count = element_count(m);
    fenced_floats floats = fenced_create(count ? offset_of(m, count - 1) + 1 : 0, one_in(4));
    for (size_t row = 0; is_read && count && row < m.batch * m.rows; row++)
        for (size_t column = 0; column < m.columns; column++)
            floats.data[row_offset(m, row) + column] = random_float(-scale, scale);
    return floats;
}

gemm_problem random_gemm(mrt_gemm_algorithm algorithm, size_t m, size_t n, size_t k) {
    gemm_problem problem = {{m, n, k}, {.algorithm = algorithm}};
    problem.options.transpose_a = one_in(3);
    problem.options.transpose_b = one_in(2);
    problem.options.activation = random_fused_activation();
    problem.alpha = one_in(2) ? 1 : random_float(-2, 2);
    if (one_in(2))
        problem.beta = 0;
    else
        problem.beta = one_in(2) ? 1 : random_float(-2, 2);
    problem.has_bias = one_in(2);
    return problem;
}

/* A stride that stays 0 repeats one matrix through the batch. */
static void add_gaps(matrices m, size_t *leading, size_t *stride, bool may_repeat) {
    if (one_in(2)) {
        m.row_stride = m.columns + (size_t)random_int(0, 19);
        *leading = m.row_stride;
    }
    if (m.batch == 1)
        return;
    bool repeats = may_repeat && one_in(3);
    if (!repeats)
        *stride = m.rows * m.row_stride + (one_in(2) ? 0 : (size_t)random_int(1, 9));
}

void spread_out(gemm_problem *problem, size_t batch) {
    mrt_gemm_layout *layout = &problem->layout;
    layout->batch = batch;
    add_gaps(stored_a(problem), &layout->lda, &layout->stride_a, true);
    add_gaps(stored_b(problem), &layout->ldb, &layout->stride_b, true);
    add_gaps(stored_c(problem), &layout->ldc, &layout->stride_c, false);
}

void gemm_problem_prepare(gemm_problem *problem) {
    matrices a = stored_a(problem), b = stored_b(problem), c = stored_c(problem);
    mrt_gemm_layout layout = problem->layout;
    layout.lda = a.row_stride;
    layout.ldb = b.row_stride;
    if (problem->alpha == 0) /* as in BLAS, a and b then do not count */
        layout.k = 0;
    float scale = 3 / sqrtf((float)layout.k + 1); /* keeps sums where activations bend */
    problem->a = random_operand(a, 1, layout.k > 0);
    problem->b = random_operand(b, scale, layout.k > 0);
    problem->c = random_operand(c, 1, problem->beta != 0);
    float *bias = random_floats(layout.n, -1, 1);
    if (problem->has_bias && layout.n)
        problem->bias = place(bias, (mrt_shape){1, (int)layout.n}, random_elempack(), random_placement());

    size_t each = layout.m * layout.n;
    problem->count = element_count(c);
    problem->expected = calloc(problem->count + 1, sizeof(expected_value));
    exact_sum *sums = calloc(each + 1, sizeof *sums);
    for (size_t matrix = 0; matrix < c.batch; matrix++) {
        reference_gemm(sums, problem->a.data + matrix * a.stride, problem->b.data + matrix * b.stride,
                       &layout, &problem->options);
        for (size_t i = 0; i < each; i++) {
            exact_sum sum = {sums[i].value * problem->alpha, sums[i].magnitude * fabsf(problem->alpha)};
            if (problem->beta != 0)
                add_term(&sum, (double)problem->beta * problem->c.data[offset_of(c, matrix * each + i)]);
            add_term(&sum, problem->has_bias ? bias[i % layout.n] : 0);
            problem->expected[matrix * each + i] =
                expect_activated_sum(sum, layout.k, 0, problem->options.activation);
        }
    }
    free(sums);
    free(bias);
}

void gemm_problem_release(gemm_problem *problem) {
    fenced_destroy(&problem->a);
    fenced_destroy(&problem->b);
    fenced_destroy(&problem->c);
    unplace(&problem->bias);
    free(problem->expected);
}

static const char *describe(const gemm_problem *problem, const mrt_context *context) {
    static _Thread_local char text[400];
    const mrt_gemm_layout *l = &problem->layout;
    const mrt_gemm_options *o = &problem->options;
    snprintf(text, sizeof text,
             "%s m %zu n %zu k %zu, transposes %d %d, leading %zu %zu %zu, batch %zu, strides %zu %zu %zu, "
             "alpha %g, beta %g, bias %d, activation %d, %d threads",
             mrt_gemm_algorithm_name(o->algorithm), l->m, l->n, l->k, o->transpose_a, o->transpose_b, l->lda,
             l->ldb, l->ldc, l->batch, l->stride_a, l->stride_b, l->stride_c, problem->alpha, problem->beta,
             problem->has_bias, (int)o->activation.kind, mrt_thread_pool_size(context->thread_pool));
    return text;
}

static mrt_gemm_options options_of(const gemm_problem *problem) {
    mrt_gemm_options options = problem->options;
    options.bias = problem->has_bias ? &problem->bias.mat : NULL;
    return options;
}

float *gemm_problem_run(const gemm_problem *problem, const mrt_context *context) {
    const char *description = describe(problem, context);
    mrt_gemm_options options = options_of(problem);
    fenced_floats c = fenced_create(problem->c.count, false);
    memcpy(c.data, problem->c.data, c.count * sizeof(float));
    if (mrt_gemm_strided(c.data, problem->alpha, problem->a.data, problem->b.data, problem->beta,
                         &problem->layout, &options, context) != MRT_OK)
        ck_abort_msg("%s: %s", description, mrt_last_error());

    matrices shape = stored_c(problem);
    float *got = calloc(problem->count + 1, sizeof *got);
    for (size_t start = 0, gap = 0; start < problem->count; start += shape.columns) {
        size_t row = offset_of(shape, start);
        for (; gap < row; gap++)
            if (!is_untouched(&c.data[gap]))
                ck_abort_msg("%s: float %zu lies in a gap of c, but changed", description, gap);
        memcpy(got + start, c.data + row, shape.columns * sizeof(float));
        gap = row + shape.columns;
    }
    fenced_destroy(&c);
    require_close(got, problem->expected, problem->count, description);
    return got;
}

static void check_on_current_isa(const gemm_problem *problem) {
    mrt_context contexts[2] = {{0}, {.thread_pool = random_pool()}};
    mrt_gemm_options options = options_of(problem);
    float *results[2];
    bool own_kernels = true;
    for (int i = 0; i < 2; i++) {
        mrt_gemm_plan plan;
        if (mrt_gemm_query(&plan, &problem->layout, &options, &contexts[i]) != MRT_OK)
            ck_abort_msg("%s: %s", describe(problem, &contexts[i]), mrt_last_error());
        bool has_products = problem->count && problem->layout.k;
        if (!plan.algorithm || (has_products && options.algorithm && plan.algorithm != options.algorithm))
            ck_abort_msg("%s: the plan has algorithm %d", describe(problem, &contexts[i]),
                         (int)plan.algorithm);
        own_kernels &= plan.algorithm != MRT_GEMM_OPENBLAS;
        test_workspace workspace = workspace_create(plan.workspace_bytes);
        contexts[i].workspace_allocator = workspace.allocator;
        results[i] = gemm_problem_run(problem, &contexts[i]);
        workspace_destroy(&workspace);
    }
    if (own_kernels)
        require_same_bits(results[1], results[0], problem->count, describe(problem, &contexts[1]));
    free(results[0]);
    free(results[1]);
}

void check_gemm(gemm_problem problem) {
    mrt_gemm_algorithm algorithm = problem.options.algorithm;
    gemm_problem_prepare(&problem);
    /* OpenBLAS is open only to an instruction set that is not forced. */
    if (algorithm == MRT_GEMM_AUTO || (algorithm == MRT_GEMM_OPENBLAS && mrt_openblas().available))
        check_on_current_isa(&problem);
    if (algorithm != MRT_GEMM_OPENBLAS)
        FOR_EACH_ISA (isa)
            check_on_current_isa(&problem);
    gemm_problem_release(&problem);
}
