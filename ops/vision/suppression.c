/* Greedy non-maximum suppression. The candidates wait in a heap, so a limit saves most of their sorting. */
#include "ops/vision/suppression_kernels.h"

#include <math.h>
#include <matrt/vision.h>
#include <string.h>

/* A score in the high 32 bits and an index in the low ones, both coded so that the greater integer comes
 * first: the higher score, and of equal scores the lower index. */
typedef uint64_t candidate;

static candidate candidate_of(float score, size_t index) {
    const uint32_t sign = UINT32_C(1) << 31;
    float canonical = score == 0 ? 0 : score; /* so that -0 ties with 0 */
    uint32_t bits;
    memcpy(&bits, &canonical, sizeof bits);
    /* This makes unsigned integers sort as the floats do. */
    uint32_t ordered = bits & sign ? ~bits : bits | sign;
    return (candidate)ordered << 32 | (UINT32_MAX - (uint32_t)index);
}

static size_t index_of(candidate entry) { return UINT32_MAX - (uint32_t)entry; }

/* Puts `entry` in the place `hole` of a heap, or as far below it as it belongs. */
static void sift_down(candidate *heap, size_t count, size_t hole, candidate entry) {
    for (size_t child = 2 * hole + 1; child < count; child = 2 * hole + 1) {
        if (child + 1 < count)
            child += heap[child + 1] > heap[child];
        if (entry > heap[child])
            break;
        heap[hole] = heap[child];
        hole = child;
    }
    heap[hole] = entry;
}

/* Makes a heap, in the workspace, of the scores that are above the threshold. */
static mrt_status heap_candidates(op_call *call, candidate **heap, size_t *waiting, const mrt_mat *scores,
                                  float threshold) {
    const float *values = scores->data;
    size_t count = 0;
    for (size_t i = 0; i < (size_t)scores->w; i++)
        count += values[i] > threshold;
    void *block;
    MRT_TRY(mrt_op_scratch(call, size_mul(count, sizeof(candidate)), &block));
    candidate *entries = block;
    for (size_t i = 0, found = 0; found < count; i++)
        if (values[i] > threshold)
            entries[found++] = candidate_of(values[i], i);
    for (size_t parents = count / 2; parents > 0; parents--)
        sift_down(entries, count, parents - 1, entries[parents - 1]);
    *heap = entries;
    *waiting = count;
    return MRT_OK;
}

/* A box with a NaN in it has a NaN for its area, and so overlaps nothing. */
static box box_at(const mrt_mat *boxes, size_t index, mrt_box_format format) {
    mat_layout layout = mat_layout_of(boxes);
    float low[2], high[2];
    for (size_t axis = 0; axis < 2; axis++) {
        float first = *mat_scalar(boxes, layout, index, axis);
        float second = *mat_scalar(boxes, layout, index, axis + 2);
        float one_end = format == MRT_BOX_CENTER ? first - second / 2 : first;
        float other_end = format == MRT_BOX_CENTER ? first + second / 2 : second;
        low[axis] = one_end < other_end ? one_end : other_end;
        high[axis] = one_end < other_end ? other_end : one_end;
    }
    return (box){.left = low[0],
                 .top = low[1],
                 .right = high[0],
                 .bottom = high[1],
                 .area = (high[0] - low[0]) * (high[1] - low[1])};
}

static void append_box(box_block *blocks, size_t count, box added) {
    box_block *block = &blocks[count / BLOCK_BOXES];
    size_t place = count % BLOCK_BOXES;
    if (place == 0)
        *block = (box_block){0};
    block->left[place] = added.left;
    block->top[place] = added.top;
    block->right[place] = added.right;
    block->bottom[place] = added.bottom;
    block->area[place] = added.area;
    block->class_id[place] = added.class_id;
}

typedef struct detections {
    const mrt_mat *boxes, *scores, *classes;
} detections;

static mrt_status check_detections(const char *op, detections found) {
    MRT_TRY(mrt_op_check_input(op, "boxes", found.boxes));
    if (found.boxes->dims != 2 || found.boxes->w != 4)
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: boxes is %s, but must be 2D with w=4: a row for each box", op,
                        mrt_shape_text(mrt_mat_shape(found.boxes)).text);
    MRT_TRY(mrt_op_check_shape(op, "scores", found.scores, (mrt_shape){.dims = 1, .w = found.boxes->h}));
    if (!mat_is_given(found.classes))
        return MRT_OK;
    if (found.classes->dtype != MRT_I32)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: classes is %s, but must be i32; cast it first", op,
                        mrt_dtype_name(found.classes->dtype));
    if (found.classes->dims != 1 || found.classes->w != found.boxes->h)
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: classes is %s, but must be w=%d", op,
                        mrt_shape_text(mrt_mat_shape(found.classes)).text, found.boxes->h);
    return MRT_OK;
}

static mrt_status check_options(const char *op, const mrt_suppression_options *options) {
    if (!(options->iou_threshold >= 0 && options->iou_threshold <= 1))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: iou_threshold is %g, but must be from 0 to 1", op,
                        (double)options->iou_threshold);
    if (isnan(options->score_threshold))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: score_threshold is NaN", op);
    return mrt_op_check_range(op, "format", (int)options->format, 0, MRT_BOX_CENTER);
}

/* Checks the caller's array for the result, which must not overlap what is read. */
static mrt_status check_kept(const op_call *call, int32_t *kept, int limit, detections found) {
    MRT_TRY(mrt_op_check_range(call->name, "limit", limit, 0, INT32_MAX));
    if (limit == 0)
        return MRT_OK;
    MRT_TRY(check_pointer(call->name, "kept", kept));
    mrt_mat written =
        mrt_op_borrowed_mat(kept, (mrt_shape){.dims = 1, .w = int_min(limit, found.boxes->h)}, 1);
    MRT_TRY(mrt_op_check_apart(call, &written, "boxes", found.boxes));
    MRT_TRY(mrt_op_check_apart(call, &written, "scores", found.scores));
    return mrt_op_check_apart(call, &written, "classes", found.classes);
}

static mrt_status suppress(op_call *call, int32_t *kept, int limit, int *count, detections found,
                           mrt_suppression_options options) {
    MRT_TRY(check_detections(call->name, found));
    MRT_TRY(check_options(call->name, &options));
    MRT_TRY(check_kept(call, kept, limit, found));
    MRT_TRY(check_pointer(call->name, "count", count));
    candidate *heap;
    size_t waiting;
    MRT_TRY(heap_candidates(call, &heap, &waiting, found.scores, options.score_threshold));
    size_t most = size_min((size_t)limit, waiting);
    size_t kept_count = 0;
    void *blocks;
    MRT_TRY(mrt_op_scratch(call, size_mul(size_ceil_div(most, BLOCK_BOXES), sizeof(box_block)), &blocks));
    const suppression_kernels *kernels = suppression_kernels_for(call->isa);
    while (waiting > 0 && kept_count < most) {
        size_t index = index_of(heap[0]);
        waiting--;
        sift_down(heap, waiting, 0, heap[waiting]);
        box next = box_at(found.boxes, index, options.format);
        if (mat_is_given(found.classes))
            next.class_id = ((const int32_t *)found.classes->data)[index];
        if (kernels->overlaps_any(&next, blocks, size_ceil_div(kept_count, BLOCK_BOXES),
                                  options.iou_threshold))
            continue;
        append_box(blocks, kept_count, next);
        kept[kept_count++] = (int32_t)index;
    }
    *count = (int)kept_count;
    return MRT_OK;
}

mrt_status mrt_non_max_suppression(int32_t *kept, int limit, int *count, const mrt_mat *boxes,
                                   const mrt_mat *scores, const mrt_mat *classes,
                                   const mrt_suppression_options *options, const mrt_context *context) {
    op_call call = mrt_op_begin("non_max_suppression", context);
    return mrt_op_end(&call, suppress(&call, kept, limit, count, (detections){boxes, scores, classes},
                                      options ? *options : (mrt_suppression_options){0}));
}
