#include "model/graph/strided.h"

/* Copying this many elements takes about as long as waking a thread. */
enum { ELEMENTS_PER_TASK = 1 << 15 };

void mrt_dense_strides(ptrdiff_t *strides, const mrt_tensor_shape *shape) {
    for (int axis = 0; axis < shape->rank; axis++)
        strides[axis] = (ptrdiff_t)mrt_shape_product(shape, axis + 1, shape->rank);
}

void mrt_walk_add_broadcast(strided_walk *walk, const mrt_tensor_shape *source) {
    ptrdiff_t *strides = walk->strides[walk->source_count++];
    ptrdiff_t stride = 1;
    for (int from_end = 0; from_end < walk->shape.rank; from_end++) {
        int extent = extent_from_end(source, from_end);
        strides[walk->shape.rank - 1 - from_end] = extent == 1 ? 0 : stride;
        stride *= extent;
    }
}

static bool continues_axis(const strided_walk *walk, int outer, int inner) {
    for (int i = 0; i < walk->source_count; i++)
        if (walk->strides[i][outer] != walk->strides[i][inner] * walk->shape.extents[inner])
            return false;
    return true;
}

void mrt_walk_simplify(strided_walk *walk) {
    int *extents = walk->shape.extents;
    int rank = 0;
    for (int axis = 0; axis < walk->shape.rank; axis++) {
        if (extents[axis] == 1)
            continue;
        if (rank > 0 && continues_axis(walk, rank - 1, axis))
            extents[rank - 1] = to_extent((int64_t)extents[rank - 1] * extents[axis]);
        else
            extents[rank++] = extents[axis];
        for (int i = 0; i < walk->source_count; i++)
            walk->strides[i][rank - 1] = walk->strides[i][axis];
    }
    if (rank == 0)
        extents[rank++] = 1;
    walk->shape.rank = rank;
}

typedef struct walk_job {
    const strided_walk *walk;
    void (*visit)(const void *job, const walk_row *row);
    const void *job;
    size_t rows, rows_per_task;
} walk_job;

static void visit_rows(void *user, size_t task, int worker) {
    (void)worker;
    const walk_job *job = user;
    const strided_walk *walk = job->walk;
    const int *extents = walk->shape.extents;
    int last = walk->shape.rank - 1;
    size_t first = task * job->rows_per_task;
    size_t end = size_min(first + job->rows_per_task, job->rows);

    walk_row row = {.length = (size_t)extents[last], .target = first * (size_t)extents[last]};
    int index[MRT_MAX_RANK] = {0};
    size_t rest = first;
    for (int axis = last - 1; axis >= 0; axis--) {
        index[axis] = (int)(rest % (size_t)extents[axis]);
        rest /= (size_t)extents[axis];
    }
    for (int i = 0; i < walk->source_count; i++) {
        row.stride[i] = walk->strides[i][last];
        row.source[i] = walk->starts[i];
        for (int axis = 0; axis < last; axis++)
            row.source[i] += index[axis] * walk->strides[i][axis];
    }

    for (size_t number = first; number < end; number++) {
        job->visit(job->job, &row);
        row.target += row.length;
        for (int axis = last - 1; axis >= 0; axis--) {
            bool wraps = ++index[axis] == extents[axis];
            for (int i = 0; i < walk->source_count; i++)
                row.source[i] += walk->strides[i][axis] * (wraps ? 1 - extents[axis] : 1);
            if (!wraps)
                break;
            index[axis] = 0;
        }
    }
}

void mrt_walk_rows(const strided_walk *walk, void (*visit)(const void *job, const walk_row *row),
                   const void *job, const mrt_context *context) {
    if (shape_count(&walk->shape) == 0)
        return;
    size_t length = (size_t)extent_from_end(&walk->shape, 0);
    walk_job rows = {walk, visit, job, shape_count(&walk->shape) / length,
                     size_ceil_div(ELEMENTS_PER_TASK, length)};
    size_t tasks = size_ceil_div(rows.rows, rows.rows_per_task);
    mrt_parallel_for(tasks > 1 ? context->thread_pool : NULL, tasks, visit_rows, &rows);
}

typedef struct copy_job {
    char *target;
    const char *source;
    size_t element_bytes;
} copy_job;

MRT_INLINE void copy_elements(char *target, const char *source, const walk_row *row, size_t bytes) {
    ptrdiff_t stride = row->stride[0] * (ptrdiff_t)bytes;
    size_t length = row->length;
    for (size_t i = 0; i < length; i++)
        memcpy(target + i * bytes, source + (ptrdiff_t)i * stride, bytes);
}

static void copy_row(const void *user, const walk_row *row) {
    const copy_job *job = user;
    char *target = job->target + row->target * job->element_bytes;
    const char *source = job->source + row->source[0] * (ptrdiff_t)job->element_bytes;
    if (row->stride[0] == 1)
        memcpy(target, source, row->length * job->element_bytes);
    else if (job->element_bytes == 4)
        copy_elements(target, source, row, 4);
    else if (job->element_bytes == 8)
        copy_elements(target, source, row, 8);
    else
        copy_elements(target, source, row, 1);
}

void mrt_walk_copy(const strided_walk *walk, void *target, const void *source, size_t element_bytes,
                   const mrt_context *context) {
    mrt_walk_rows(walk, copy_row, &(copy_job){target, source, element_bytes}, context);
}

static mrt_status run_strided_copy(const step_call *call) {
    size_t element_bytes = type_bytes(call->step->outputs[0].tensor->type);
    mrt_walk_copy(call->step->parameters, call->outputs[0].data, call->inputs[0].data, element_bytes,
                  call->context);
    return MRT_OK;
}

mrt_status mrt_infer_strided_copy(const inference *plan, const strided_walk *walk) {
    strided_walk *kept;
    NEW_PARAMETERS(plan, kept);
    *kept = *walk;
    kept->source_count = 1;
    if (shape_count(&kept->shape) <= MAX_ELEMENTS) /* a larger one is about to be refused */
        mrt_walk_simplify(kept);
    plan->step->run = run_strided_copy;
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}
