/* Reductions, running sums and matrix products of integers. */
#include "model/graph/operators/integers.h"
#include "model/graph/operators/reductions.h"

#include <math.h>

/* ---- Reductions ---- */

static int64_t first_total(mrt_reduce_op op, element_type type) {
    static const int64_t lowest[] = {[TYPE_I32] = INT32_MIN, [TYPE_I64] = INT64_MIN, [TYPE_I8] = INT8_MIN};
    static const int64_t highest[] = {[TYPE_I32] = INT32_MAX,
                                      [TYPE_I64] = INT64_MAX,
                                      [TYPE_BOOL] = 1,
                                      [TYPE_U8] = UINT8_MAX,
                                      [TYPE_I8] = INT8_MAX};
    if (op == MRT_REDUCE_MAX)
        return lowest[type];
    return op == MRT_REDUCE_MIN ? highest[type] : op == MRT_REDUCE_PRODUCT;
}

static int64_t next_total(mrt_reduce_op op, int64_t total, int64_t number) {
    switch (op) {
    case MRT_REDUCE_MIN: return mrt_integer_arithmetic(MRT_MINIMUM, total, number);
    case MRT_REDUCE_MAX: return mrt_integer_arithmetic(MRT_MAXIMUM, total, number);
    case MRT_REDUCE_PRODUCT: return mrt_integer_arithmetic(MRT_MULTIPLY, total, number);
    case MRT_REDUCE_L1: return mrt_integer_arithmetic(number < 0 ? MRT_SUBTRACT : MRT_ADD, total, number);
    case MRT_REDUCE_L2:
    case MRT_REDUCE_SUM_OF_SQUARES: number = mrt_integer_arithmetic(MRT_MULTIPLY, number, number); break;
    default: break;
    }
    return mrt_integer_arithmetic(MRT_ADD, total, number);
}

typedef struct reduce_job {
    mrt_reduce_op op;
    element_type type;
    const void *input;
    int64_t *totals;
} reduce_job;

static void reduce_row(const void *user, const walk_row *row) {
    const reduce_job *job = user;
    for (size_t i = 0; i < row->length; i++) {
        int64_t *total = &job->totals[walk_index(row, 0, i)];
        *total = next_total(job->op, *total, mrt_integer_at(job->input, job->type, row->target + i));
    }
}

static mrt_status run_reduce(const step_call *call) {
    const tensor *x = call->step->inputs[0].tensor;
    size_t count = tensor_count(call->step->outputs[0].tensor);
    reduce_job job = {((const reduce_attributes *)call->node->attributes)->op, x->type, call->inputs[0].data,
                      mrt_alloc(call->context->workspace_allocator, size_mul(count, sizeof(int64_t)))};
    if (!job.totals)
        return allocation_failure();
    for (size_t i = 0; i < count; i++)
        job.totals[i] = first_total(job.op, x->type);
    /* On one thread, since rows share totals. */
    if (job.input)
        mrt_walk_rows(call->step->parameters, reduce_row, &job, &(mrt_context){0});
    for (size_t i = 0; i < count; i++) {
        int64_t total = job.totals[i];
        if (job.op == MRT_REDUCE_MEAN)
            total = mrt_integer_arithmetic(MRT_DIVIDE, total, (int64_t)(tensor_count(x) / count));
        if (job.op == MRT_REDUCE_L2)
            total = (int64_t)sqrt((double)(uint64_t)total);
        store_integer(call->outputs[0].data, x->type, i, total);
    }
    mrt_free(call->context->workspace_allocator, job.totals);
    return MRT_OK;
}

mrt_status mrt_infer_integer_reduce(const inference *plan, const mrt_tensor_shape *kept) {
    if (((const reduce_attributes *)plan->node->attributes)->op == MRT_REDUCE_LOG_SUM_EXP)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "this reduction of integers is not supported");
    strided_walk *walk;
    NEW_PARAMETERS(plan, walk);
    walk->shape = *input_shape(plan, 0);
    if (shape_count(&walk->shape) > 0) {
        mrt_walk_add_broadcast(walk, kept);
        mrt_walk_simplify(walk);
    }
    plan->step->run = run_reduce;
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

/* ---- Running sums ---- */

static mrt_status run_cumulative_sum(const step_call *call) {
    const mrt_cumulative_sum_options *options =
        &((const cumulative_sum_attributes *)call->node->attributes)->options;
    const tensor *x = call->step->inputs[0].tensor;
    size_t length = (size_t)x->shape.extents[call_axis(call)];
    size_t inner = mrt_shape_product(&x->shape, call_axis(call) + 1, x->shape.rank);
    for (size_t line = 0, lines = tensor_count(x) / length; line < lines; line++) {
        int64_t total = 0;
        for (size_t i = 0; i < length; i++) {
            size_t index =
                (line / inner * length + (options->reverse ? length - 1 - i : i)) * inner + line % inner;
            int64_t before = total;
            total =
                mrt_integer_arithmetic(MRT_ADD, total, mrt_integer_at(call->inputs[0].data, x->type, index));
            store_integer(call->outputs[0].data, x->type, index, options->exclusive ? before : total);
        }
    }
    return MRT_OK;
}

mrt_status mrt_infer_integer_cumulative_sum(const inference *plan, int axis) {
    output_tensor(plan, 0)->shape = *input_shape(plan, 0);
    plan->step->run = run_cumulative_sum;
    plan->step->overwrites = 0;
    mrt_infer_plain_arrays(plan);
    return mrt_infer_keep_axis(plan, axis);
}

/* ---- Matrix products ---- */

typedef struct product_parameters {
    strided_walk batch;
    size_t m, n, k;
} product_parameters;

static void multiply_row_of_batch(const void *user, const walk_row *row) {
    const step_call *call = user;
    const product_parameters *p = call->step->parameters;
    element_type type = call->step->outputs[0].tensor->type;
    size_t cells = p->m * p->n;
    for (size_t i = 0; i < row->length * cells; i++) {
        size_t left = (walk_index(row, 0, i / cells) * p->m + i % cells / p->n) * p->k;
        size_t right = walk_index(row, 1, i / cells) * p->k * p->n + i % p->n;
        uint64_t total = 0;
        for (size_t term = 0; term < p->k; term++)
            total += (uint64_t)mrt_integer_at(call->inputs[0].data, type, left + term) *
                     (uint64_t)mrt_integer_at(call->inputs[1].data, type, right + term * p->n);
        store_integer(call->outputs[0].data, type, row->target * cells + i, (int64_t)total);
    }
}

static mrt_status run_matmul(const step_call *call) {
    const product_parameters *p = call->step->parameters;
    mrt_walk_rows(&p->batch, multiply_row_of_batch, call, call->context);
    return MRT_OK;
}

static mrt_status infer_matmul(const inference *plan) {
    MRT_TRY(mrt_require_same_type(plan, 0, 1));
    mrt_tensor_shape left = *input_shape(plan, 0);
    mrt_tensor_shape right = *input_shape(plan, 1);
    bool has_rows = left.rank > 1;
    bool has_columns = right.rank > 1;
    if (left.rank == 0 || right.rank == 0 || input_tensor(plan, 0)->type == TYPE_F32 ||
        extent_from_end(&left, 0) != extent_from_end(&right, has_columns))
        return MRT_FAIL(MRT_ERR_SHAPE, "inputs of shapes %s and %s cannot be multiplied as integers",
                        SHAPE_TEXT(&left), SHAPE_TEXT(&right));
    product_parameters *p;
    NEW_PARAMETERS(plan, p);
    p->m = (size_t)extent_from_end(&left, 1);
    p->n = has_columns ? (size_t)extent_from_end(&right, 0) : 1;
    p->k = (size_t)extent_from_end(&left, 0);
    left.rank -= 1 + has_rows;
    right.rank -= 1 + has_columns;
    MRT_TRY(mrt_broadcast_shapes(&p->batch.shape, &left, &right));
    mrt_tensor_shape *result = &output_tensor(plan, 0)->shape;
    *result = p->batch.shape;
    if (has_rows)
        result->extents[result->rank++] = (int)p->m;
    if (has_columns)
        result->extents[result->rank++] = (int)p->n;
    if (shape_count(result) == 0 || shape_count(result) > MAX_ELEMENTS)
        return MRT_OK;
    mrt_walk_add_broadcast(&p->batch, &left);
    mrt_walk_add_broadcast(&p->batch, &right);
    mrt_walk_simplify(&p->batch);
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

const node_operator mrt_operator_integer_matmul = {
    .name = "integer-math", .infer = infer_matmul, .run = run_matmul, .any_type = INPUTS_FROM(0)};
