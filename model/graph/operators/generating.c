#include "model/graph/operators/generating.h"

#include "model/graph/operators/integers.h"

#include <math.h>
#include <stdatomic.h>

/* ---- Range ---- */

static mrt_status run_range(const step_call *call) {
    const tensor *result = call->step->outputs[0].tensor;
    const void *start = call->inputs[RANGE_START].data;
    const void *stride = call->inputs[RANGE_STEP].data;
    void *elements = call->outputs[0].data;
    for (size_t i = 0; i < (size_t)result->shape.extents[0]; i++) {
        if (result->type == TYPE_F32) {
            ((float *)elements)[i] = (float)(*(const float *)start + (double)i * *(const float *)stride);
            continue;
        }
        uint64_t distance = i * (uint64_t)mrt_integer_at(stride, result->type, 0);
        store_integer(elements, result->type, i,
                      (int64_t)((uint64_t)mrt_integer_at(start, result->type, 0) + distance));
    }
    return MRT_OK;
}

static int count_floats(float start, float end, float stride) {
    double count = ceil((double)(end - start) / stride);
    return count > 0 ? (int)fmin(count, INT_MAX) : 0;
}

static int count_integers(int64_t start, int64_t end, int64_t stride) {
    if (stride > 0 ? start >= end : start <= end)
        return 0;
    uint64_t distance = stride > 0 ? (uint64_t)end - (uint64_t)start : (uint64_t)start - (uint64_t)end;
    uint64_t count = (distance - 1) / (stride > 0 ? (uint64_t)stride : 0 - (uint64_t)stride) + 1;
    return count > INT_MAX ? INT_MAX : (int)count;
}

static mrt_status infer_range(const inference *plan) {
    float floats[RANGE_STEP + 1] = {0};
    int64_t integers[RANGE_STEP + 1];
    for (int i = RANGE_START; i <= RANGE_STEP; i++) {
        const tensor *scalar = input_tensor(plan, i);
        MRT_TRY(mrt_require_same_type(plan, RANGE_START, i));
        if (tensor_count(scalar) != 1)
            return MRT_FAIL(MRT_ERR_SHAPE, "input %d has the shape %s, but must be one value", i,
                            SHAPE_TEXT(&scalar->shape));
        integers[i] = mrt_integer_at(scalar->data, scalar->type, 0);
        if (scalar->type == TYPE_F32)
            floats[i] = *(const float *)scalar->data;
    }
    tensor *result = output_tensor(plan, 0);
    if (floats[RANGE_STEP] == 0 && integers[RANGE_STEP] == 0)
        return MRT_FAIL(MRT_ERR_SHAPE, "its step is 0");
    int count = result->type == TYPE_F32
                    ? count_floats(floats[RANGE_START], floats[RANGE_END], floats[RANGE_STEP])
                    : count_integers(integers[RANGE_START], integers[RANGE_END], integers[RANGE_STEP]);
    result->shape = (mrt_tensor_shape){1, {count}};
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

const node_operator mrt_operator_range = {
    .name = "range", .infer = infer_range, .run = run_range, .read_by_infer = INPUTS_FROM(0)};

/* ---- Random numbers ---- */

/* SplitMix64. */
static uint64_t next_bits(uint64_t *state) {
    *state += UINT64_C(0x9E3779B97F4A7C15);
    uint64_t bits = *state;
    bits = (bits ^ bits >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94D049BB133111EB);
    return bits ^ bits >> 31;
}

static float next_uniform(uint64_t *state) { return (float)(next_bits(state) >> 40) * 0x1p-24F; }

/* Box and Muller's. */
static float next_normal(uint64_t *state) {
    const float full_turn = 6.2831853F;
    float radius = sqrtf(-2 * logf(1 - next_uniform(state)));
    return radius * cosf(full_turn * next_uniform(state));
}

static mrt_status run_random(const step_call *call) {
    static atomic_uint unseeded_calls;
    const random_attributes *a = call->node->attributes;
    uint64_t seed = a->has_seed ? a->seed : ~(uint64_t)atomic_fetch_add(&unseeded_calls, 1);
    uint64_t state = next_bits(&seed);
    float *elements = call->outputs[0].data;
    for (size_t i = 0, count = tensor_count(call->step->outputs[0].tensor); i < count; i++)
        elements[i] = a->offset + a->scale * (a->is_normal ? next_normal(&state) : next_uniform(&state));
    return MRT_OK;
}

static mrt_status infer_random(const inference *plan) {
    *output_tensor(plan, 0) = (tensor){.type = TYPE_F32, .shape = *input_shape(plan, 0)};
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

const node_operator mrt_operator_random = {.name = "random",
                                           .infer = infer_random,
                                           .run = run_random,
                                           .attribute_bytes = sizeof(random_attributes),
                                           .traits = NEVER_FOLDS,
                                           .shape_only = INPUT(0)};
