#include "model/graph/operators/matmul.h"

#include "model/graph/call.h"
#include "model/graph/strided.h"

#include <matrt/elementwise.h>
#include <matrt/gemm.h>

/* One operand as matrices, each as it is stored. */
typedef struct matrices {
    mrt_tensor_shape batch;
    int rows, columns;
    bool transposed;
} matrices;

typedef struct matmul_parameters {
    mrt_gemm_options options;
    /* For a batch whose broadcasting takes more axes than a Mat has. */
    strided_walk batch;
    mrt_gemm_layout sizes;
} matmul_parameters;

static matrices as_matrices(const mrt_tensor_shape *shape, bool transposed, bool is_left) {
    if (shape->rank == 1)
        return (matrices){.rows = 1, .columns = shape->extents[0], .transposed = !is_left};
    matrices result = {*shape, extent_from_end(shape, 1), extent_from_end(shape, 0), transposed};
    result.batch.rank -= 2;
    return result;
}

mrt_gemm_options mrt_gemm_options_for(const step_call *call, const mrt_gemm_options *planned) {
    mrt_gemm_options options = *planned;
    if (!call->frame->mats)
        options.algorithm = MRT_GEMM_PACKED;
    return options;
}

static mrt_status run(const step_call *call) {
    const matmul_parameters *p = call->step->parameters;
    mrt_mat *output = &call->outputs[0];
    const mrt_gemm_options options = mrt_gemm_options_for(call, &p->options);
    if (call->inputs[0].data)
        return mrt_gemm(output, 1, &call->inputs[0], &call->inputs[1], 0, &options, call->context);
    MRT_TRY(mrt_mat_fill(output, 0)); /* sums of no terms */
    return mrt_activate(output, output, &p->options.activation, call->context);
}

typedef struct batch_job {
    const step_call *call;
    mrt_status *status;
} batch_job;

static void multiply_row_of_batch(const void *user, const walk_row *row) {
    const batch_job *job = user;
    const step_call *call = job->call;
    const matmul_parameters *p = call->step->parameters;
    mrt_gemm_layout layout = p->sizes;
    size_t a_size = layout.m * layout.k;
    size_t b_size = layout.k * layout.n;
    layout.batch = row->length;
    layout.stride_a = (size_t)row->stride[0] * a_size;
    layout.stride_b = (size_t)row->stride[1] * b_size;
    layout.stride_c = layout.m * layout.n;
    float *c = (float *)call->outputs[0].data + row->target * layout.stride_c;
    const float *a = (const float *)call->inputs[0].data + (size_t)row->source[0] * a_size;
    const float *b = (const float *)call->inputs[1].data + (size_t)row->source[1] * b_size;
    const mrt_gemm_options options = mrt_gemm_options_for(call, &p->options);
    if (*job->status == MRT_OK)
        *job->status = mrt_gemm_strided(c, 1, a, b, 0, &layout, &options, call->context);
}

static mrt_status run_deep_batch(const step_call *call) {
    const matmul_parameters *p = call->step->parameters;
    mrt_status status = MRT_OK;
    mrt_walk_rows(&p->batch, multiply_row_of_batch, &(batch_job){call, &status}, &(mrt_context){0});
    return status;
}

enum { LEFT, RIGHT, RESULT };

/* The batch axes of `walk`, with 1 where the operand is broadcast, and then the matrix. */
static mrt_shape batched_layout(const strided_walk *walk, int which, int rows, int columns) {
    int extents[MRT_MAX_DIMS];
    int dims = 0;
    for (int axis = 0; axis < walk->shape.rank && shape_count(&walk->shape) > 1; axis++) {
        bool is_broadcast = which != RESULT && walk->strides[which][axis] == 0;
        extents[dims++] = is_broadcast ? 1 : walk->shape.extents[axis];
    }
    extents[dims++] = rows;
    extents[dims++] = columns;
    return mrt_layout_from_extents(extents, dims);
}

static void choose_views(const inference *plan, matmul_parameters *p, matrices left, matrices right) {
    step *s = plan->step;
    int m = (int)p->sizes.m;
    /* With one right matrix, the left batch is just more rows. */
    if (shape_count(&right.batch) == 1 && !left.transposed) {
        m *= (int)shape_count(&left.batch);
        left.rows = m;
        p->batch.shape.rank = 0;
    }
    mrt_walk_add_broadcast(&p->batch, &left.batch);
    mrt_walk_add_broadcast(&p->batch, &right.batch);
    mrt_walk_simplify(&p->batch);
    if (p->batch.shape.rank > MRT_MAX_DIMS - 2) {
        s->run = run_deep_batch;
        mrt_infer_plain_arrays(plan);
        return;
    }
    s->inputs[0].view = batched_layout(&p->batch, LEFT, left.rows, left.columns);
    s->inputs[1].view = batched_layout(&p->batch, RIGHT, right.rows, right.columns);
    s->outputs[0].view = batched_layout(&p->batch, RESULT, m, (int)p->sizes.n);
}

static mrt_status infer(const inference *plan) {
    const matmul_attributes *a = plan->node->attributes;
    const mrt_tensor_shape *left_shape = input_shape(plan, 0);
    const mrt_tensor_shape *right_shape = input_shape(plan, 1);
    MRT_TRY(mrt_require_rank(left_shape, 1, MRT_MAX_RANK));
    MRT_TRY(mrt_require_rank(right_shape, 1, MRT_MAX_RANK));
    matrices left = as_matrices(left_shape, a->transpose_a, true);
    matrices right = as_matrices(right_shape, a->transpose_b, false);
    int m = left.transposed ? left.columns : left.rows;
    int k = left.transposed ? left.rows : left.columns;
    int n = right.transposed ? right.rows : right.columns;
    if (k != (right.transposed ? right.columns : right.rows))
        return MRT_FAIL(MRT_ERR_SHAPE, "inputs of shapes %s and %s cannot be multiplied",
                        SHAPE_TEXT(left_shape), SHAPE_TEXT(right_shape));

    matmul_parameters *p;
    NEW_PARAMETERS(plan, p);
    p->options = (mrt_gemm_options){left.transposed, right.transposed, .activation = plan->node->activation};
    p->sizes = (mrt_gemm_layout){(size_t)m, (size_t)n, (size_t)k};
    MRT_TRY(mrt_broadcast_shapes(&p->batch.shape, &left.batch, &right.batch));
    mrt_tensor_shape *result = &output_tensor(plan, 0)->shape;
    *result = p->batch.shape;
    if (left_shape->rank > 1)
        result->extents[result->rank++] = m;
    if (right_shape->rank > 1)
        result->extents[result->rank++] = n;
    plan->step->flops = 2.0 * k * (double)shape_count(result);
    if (k > 0 && shape_count(result) > 0 && shape_count(result) <= MAX_ELEMENTS)
        choose_views(plan, p, left, right);
    return MRT_OK;
}

const node_operator mrt_operator_matmul = {.name = "gemm",
                                           .infer = infer,
                                           .run = run,
                                           .attribute_bytes = sizeof(matmul_attributes),
                                           .traits = TAKES_ACTIVATION | PREFERS_UNPACKED};
