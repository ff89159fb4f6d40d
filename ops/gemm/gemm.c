/* The gemm calls: checking Mats and arrays, and describing them as a product. */
#include "ops/gemm/operands.h"
#include "ops/gemm/product.h"

static const mrt_gemm_options default_options;

const char *mrt_gemm_algorithm_name(mrt_gemm_algorithm algorithm) {
    static const char *const names[] = {"auto", "direct", "packed", "openblas"};
    return (size_t)algorithm < MRT_COUNT_OF(names) ? names[algorithm] : NULL;
}

/* A plain product with no operands yet. Every field is named, since gcc would clear the rest with a string
 * instruction that takes a tenth of a tiny product's time. */
MRT_INLINE gemm_product product_of_sizes(size_t m, size_t n, size_t k, size_t batch) {
    return (gemm_product){.m = m,
                          .n = n,
                          .k = k,
                          .batch = batch,
                          .a = NULL,
                          .b = NULL,
                          .bias = NULL,
                          .addend = NULL,
                          .c = NULL,
                          .lda = k,
                          .ldb = n,
                          .ldc = n,
                          .stride_a = 0,
                          .stride_b = 0,
                          .stride_c = 0,
                          .stride_addend = 0,
                          .outer = {0, 0, 0, 0},
                          .transpose_a = false,
                          .b_form = B_ROWS,
                          .narrow_b = NULL,
                          .alpha = 1,
                          .beta = 0,
                          .activation = {MRT_IDENTITY, 0, 0}};
}

/* For a product whose sizes are set. */
static mrt_status apply_options(gemm_product *p, const mrt_gemm_options *options) {
    p->transpose_a = options->transpose_a;
    p->b_form = options->transpose_b ? B_COLUMNS : B_ROWS;
    if ((unsigned)options->algorithm > MRT_GEMM_OPENBLAS)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "gemm: algorithm %d is unknown", (int)options->algorithm);
    if (mat_is_given(options->bias)) {
        MRT_TRY(mrt_op_check_optional_vector("gemm", "bias", options->bias, (int)p->n));
        p->bias = options->bias->data;
    }
    p->activation = options->activation;
    return p->activation.kind ? mrt_op_resolve_activation("gemm", &p->activation) : MRT_OK;
}

/* ---- Mats ---- */

/* The two axes of a Mat outside its matrices. As in NumPy, the one such axis of a 3D Mat is the inner. */
typedef struct batch_axes {
    int outer, inner;
} batch_axes;

static batch_axes batch_axes_of(const mrt_mat *mat) {
    return mat->dims == 4 ? (batch_axes){mat->c, mat->d} : (batch_axes){1, mat->c};
}

/* Of an unpacked Mat. An axis of extent 1 has a stride of 0, so it broadcasts. */
static size_t outer_stride(const mrt_mat *mat) { return batch_axes_of(mat).outer > 1 ? mat->cstep : 0; }

static size_t inner_stride(const mrt_mat *mat) {
    if (batch_axes_of(mat).inner == 1)
        return 0;
    return mat->dims == 4 ? (size_t)mat->w * (size_t)mat->h : mat->cstep;
}

static bool extents_broadcast(int a, int b) { return a == b || a == 1 || b == 1; }

static mrt_status product_shape(mrt_shape *shape, const mrt_mat *a, const mrt_mat *b,
                                const mrt_gemm_options *options) {
    if (b->dims < 2)
        return MRT_FAIL(MRT_ERR_SHAPE, "gemm: b is 1D, but must be 2D to 4D");
    int m = options->transpose_a ? a->w : a->h;
    int k = options->transpose_a ? a->h : a->w;
    int n = options->transpose_b ? b->h : b->w;
    int b_k = options->transpose_b ? b->w : b->h;
    if (k != b_k)
        return MRT_FAIL(MRT_ERR_SHAPE, "gemm: a has %d columns, but b has %d rows (after any transposes)", k,
                        b_k);
    batch_axes of_a = batch_axes_of(a);
    batch_axes of_b = batch_axes_of(b);
    if (!extents_broadcast(of_a.inner, of_b.inner))
        return MRT_FAIL(MRT_ERR_SHAPE, "gemm: a is a batch of %d, but b is a batch of %d along axis -3",
                        of_a.inner, of_b.inner);
    if (!extents_broadcast(of_a.outer, of_b.outer))
        return MRT_FAIL(MRT_ERR_SHAPE, "gemm: a is a batch of %d, but b is a batch of %d along axis -4",
                        of_a.outer, of_b.outer);

    int dims = int_max(a->dims, b->dims);
    int inner = int_max(of_a.inner, of_b.inner);
    if (dims == 4)
        *shape = (mrt_shape){.dims = 4, .w = n, .h = m, .d = inner, .c = int_max(of_a.outer, of_b.outer)};
    else
        *shape = (mrt_shape){.dims = dims, .w = n, .h = m, .d = 1, .c = inner};
    if (dims == 2 && a->dims == 1 && !options->transpose_a)
        shape->dims = 1;
    return MRT_OK;
}

/* The three Mats are row-major. */
static void point_at_mats(gemm_product *p, const mrt_mat *c, const mrt_mat *a, const mrt_mat *b) {
    p->a = a->data;
    p->b = b->data;
    p->c = c->data;
    p->addend = p->c;
    p->stride_a = inner_stride(a);
    p->stride_b = inner_stride(b);
    p->stride_c = inner_stride(c);
    p->stride_addend = p->stride_c;
    if (c->dims == 4)
        p->outer = (gemm_outer_axis){.period = (size_t)c->d,
                                     .stride_a = outer_stride(a),
                                     .stride_b = outer_stride(b),
                                     .stride_c = outer_stride(c)};
}

static mrt_status multiply_mats(op_call *call, mrt_mat *c, float alpha, const mrt_mat *a, const mrt_mat *b,
                                float beta, const mrt_gemm_options *options) {
    mrt_shape shape;
    MRT_TRY(check_pointer("gemm", "c", c));
    MRT_TRY(mrt_op_check_input("gemm", "a", a));
    MRT_TRY(mrt_op_check_input("gemm", "b", b));
    MRT_TRY(product_shape(&shape, a, b, options));
    if (beta != 0 && !c->data)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "gemm: beta is %g, but c is empty", (double)beta);
    size_t k = (size_t)(options->transpose_a ? a->h : a->w);
    size_t batch = size_mul((size_t)shape.c, (size_t)shape.d);
    gemm_product p = product_of_sizes((size_t)shape.h, (size_t)shape.w, k, batch);
    p.lda = (size_t)a->w;
    p.ldb = (size_t)b->w;
    p.alpha = alpha;
    p.beta = beta;
    MRT_TRY(apply_options(&p, options));

    call->context.pack_output = false;
    MRT_TRY(mrt_op_prepare_output(call, c, shape));
    MRT_TRY(mrt_op_check_apart(call, c, "a", a));
    MRT_TRY(mrt_op_check_apart(call, c, "b", b));
    if (p.bias)
        MRT_TRY(mrt_op_check_apart(call, c, "bias", options->bias));
    mrt_mat a_copy, b_copy, c_copy;
    const mrt_mat *target = c;
    MRT_TRY(row_major(call, &a, &a_copy, true));
    MRT_TRY(row_major(call, &b, &b_copy, true));
    MRT_TRY(row_major(call, &target, &c_copy, beta != 0));
    point_at_mats(&p, target, a, b);
    MRT_TRY(mrt_gemm_run(&p, call, options->algorithm));
    if (target != c)
        mrt_op_repack(call, c, target);
    return MRT_OK;
}

mrt_status mrt_gemm(mrt_mat *c, float alpha, const mrt_mat *a, const mrt_mat *b, float beta,
                    const mrt_gemm_options *options, const mrt_context *context) {
    op_call call = mrt_op_begin("gemm", context);
    return mrt_op_end(&call,
                      multiply_mats(&call, c, alpha, a, b, beta, options ? options : &default_options));
}

/* ---- Arrays ---- */

/* An operand as it is stored: `batch` matrices that are `stride` floats apart, with rows `step` apart. */
typedef struct stored_array {
    const char *name;
    const float *data;
    size_t rows, columns, step, batch, stride;
} stored_array;

typedef struct stored_operands {
    stored_array a, b, c;
} stored_operands;

/* From the first element to the end of the last. */
static size_t span_bytes(const stored_array *array) {
    if (array->rows == 0 || array->columns == 0)
        return 0;
    size_t last_row =
        size_add(size_mul(array->batch - 1, array->stride), size_mul(array->rows - 1, array->step));
    return size_mul(size_add(last_row, array->columns), sizeof(float));
}

static mrt_status describe_array(stored_array *array, const char *name, bool transposed, size_t rows,
                                 size_t columns, size_t step, size_t batch, size_t stride) {
    size_t length = transposed ? rows : columns;
    *array = (stored_array){.name = name,
                            .rows = transposed ? columns : rows,
                            .columns = length,
                            .step = step ? step : length,
                            .batch = stride ? batch : 1,
                            .stride = stride};
    if (array->step < length)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "gemm: ld%s is %zu, but a stored row of %s has %zu floats", name,
                        step, name, length);
    if (span_bytes(array) > MRT_MAX_BYTES)
        return MRT_FAIL(MRT_ERR_ARGUMENT,
                        "gemm: with ld%s %zu and stride_%s %zu, %s is larger than any memory", name,
                        array->step, name, stride, name);
    return MRT_OK;
}

/* The matrices of a batch lie one after another, or side by side in the same rows as attention heads do. */
static bool results_are_apart(const stored_array *c, size_t batch) {
    if (batch == 1 || c->rows == 0 || c->columns == 0)
        return true;
    bool follow_one_another = c->stride >= (c->rows - 1) * c->step + c->columns;
    bool lie_side_by_side = c->stride >= c->columns && (batch - 1) * c->stride + c->columns <= c->step;
    return follow_one_another || lie_side_by_side;
}

static mrt_status describe_layout(gemm_product *p, stored_operands *arrays, const mrt_gemm_layout *layout,
                                  const mrt_gemm_options *options) {
    MRT_TRY(check_pointer("gemm", "layout", layout));
    size_t m = layout->m;
    size_t n = layout->n;
    size_t k = layout->k;
    size_t batch = layout->batch ? layout->batch : 1;
    if (size_max(size_max(m, n), size_max(k, batch)) > MRT_MAX_EXTENT)
        return MRT_FAIL(MRT_ERR_ARGUMENT,
                        "gemm: m, n, k and batch are %zu, %zu, %zu and %zu, but the limit for each is %d", m,
                        n, k, batch, MRT_MAX_EXTENT);
    MRT_TRY(
        describe_array(&arrays->a, "a", options->transpose_a, m, k, layout->lda, batch, layout->stride_a));
    MRT_TRY(
        describe_array(&arrays->b, "b", options->transpose_b, k, n, layout->ldb, batch, layout->stride_b));
    MRT_TRY(describe_array(&arrays->c, "c", false, m, n, layout->ldc, batch, layout->stride_c));
    size_t stride_c = layout->stride_c;
    if (!results_are_apart(&arrays->c, batch))
        return MRT_FAIL(MRT_ERR_ARGUMENT,
                        "gemm: stride_c is %zu, so the matrices of c overlap or interleave unevenly",
                        stride_c);
    *p = product_of_sizes(m, n, k, batch);
    p->lda = arrays->a.step;
    p->ldb = arrays->b.step;
    p->ldc = arrays->c.step;
    p->stride_a = layout->stride_a;
    p->stride_b = layout->stride_b;
    p->stride_c = stride_c;
    p->stride_addend = stride_c;
    return apply_options(p, options);
}

/* Each row becomes a channel, since only channels may lie at any stride. */
static mrt_mat as_mat(const stored_array *array, size_t index) {
    return op_borrowed_planes((float *)array->data + index * array->stride,
                              (mrt_shape){3, (int)array->columns, 1, 1, (int)array->rows}, 1, array->step);
}

/* Exact, because blocks of one larger matrix interleave in memory without sharing any of it. */
static mrt_status check_apart(const op_call *call, const stored_array *c, const stored_array *operand) {
    size_t bytes = span_bytes(operand);
    if (bytes == 0)
        return MRT_OK;
    MRT_TRY(check_pointer("gemm", operand->name, operand->data));
    if (!bytes_overlap(c->data, span_bytes(c), operand->data, bytes))
        return MRT_OK;
    for (size_t i = 0; i < c->batch; i++)
        for (size_t j = 0; j < operand->batch; j++) {
            mrt_mat output = as_mat(c, i);
            mrt_mat input = as_mat(operand, j);
            MRT_TRY(mrt_op_check_apart(call, &output, operand->name, &input));
        }
    return MRT_OK;
}

static mrt_status multiply_arrays(op_call *call, float *c, float alpha, const float *a, const float *b,
                                  float beta, const mrt_gemm_layout *layout,
                                  const mrt_gemm_options *options) {
    gemm_product p;
    stored_operands arrays;
    MRT_TRY(describe_layout(&p, &arrays, layout, options));
    arrays.a.data = a;
    arrays.b.data = b;
    arrays.c.data = c;
    p.a = a;
    p.b = b;
    p.c = c;
    p.addend = c;
    p.alpha = alpha;
    p.beta = beta;
    if (p.m && p.n) {
        MRT_TRY(check_pointer("gemm", "c", c));
        MRT_TRY(check_apart(call, &arrays.c, &arrays.a));
        MRT_TRY(check_apart(call, &arrays.c, &arrays.b));
        if (p.bias) {
            stored_array bias = {
                .name = "bias", .data = p.bias, .rows = 1, .columns = p.n, .step = p.n, .batch = 1};
            MRT_TRY(check_apart(call, &arrays.c, &bias));
        }
    }
    return mrt_gemm_run(&p, call, options->algorithm);
}

mrt_status mrt_gemm_strided(float *c, float alpha, const float *a, const float *b, float beta,
                            const mrt_gemm_layout *layout, const mrt_gemm_options *options,
                            const mrt_context *context) {
    op_call call = mrt_op_begin("gemm", context);
    return mrt_op_end(
        &call, multiply_arrays(&call, c, alpha, a, b, beta, layout, options ? options : &default_options));
}

static mrt_status query(const op_call *call, mrt_gemm_plan *plan, const mrt_gemm_layout *layout,
                        const mrt_gemm_options *options) {
    gemm_product p;
    stored_operands arrays;
    gemm_schedule schedule;
    MRT_TRY(check_pointer("gemm", "plan", plan));
    MRT_TRY(describe_layout(&p, &arrays, layout, options));
    MRT_TRY(mrt_gemm_schedule(&schedule, &p, call, options->algorithm));
    *plan = (mrt_gemm_plan){schedule.algorithm, op_arena_bytes(schedule.scratch_bytes)};
    return MRT_OK;
}

mrt_status mrt_gemm_query(mrt_gemm_plan *plan, const mrt_gemm_layout *layout, const mrt_gemm_options *options,
                          const mrt_context *context) {
    op_call call = mrt_op_begin("gemm", context);
    return mrt_op_end(&call, query(&call, plan, layout, options ? options : &default_options));
}
