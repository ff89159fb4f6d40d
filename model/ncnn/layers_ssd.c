/* DetectionOutput: an SSD's boxes, from an offset and a score for each class at each prior. */
#include "model/ncnn/detections.h"
#include "model/ncnn/layer_types.h"

#include <math.h>
#include <matrt/reduce.h>

enum { OFFSETS, SCORES, PRIORS, SSD_INPUT_COUNT };

typedef struct ssd_attributes {
    /* ABSENT for MXNet's layout: the scores are [classes, priors] and not the reverse, and the priors are
     * [priors, 4] with no row of variances. */
    int classes;
    int most_of_a_class; /* before the suppression */
    float score_threshold;
    float variances[BOX_VALUES];
    suppression suppression;
} ssd_attributes;

typedef struct ssd_sizes {
    size_t priors, classes;
    size_t prior_stride, class_stride; /* among the scores */
} ssd_sizes;

static mrt_status infer_ssd(const inference *plan) {
    const ssd_attributes *a = plan->node->attributes;
    const mrt_tensor_shape *priors = input_shape(plan, PRIORS);
    const mrt_tensor_shape *scores = input_shape(plan, SCORES);
    bool is_mxnet = a->classes == ABSENT;
    ssd_sizes *sizes;
    NEW_PARAMETERS(plan, sizes);
    sizes->priors = (size_t)(is_mxnet ? extent_from_end(priors, 1) : extent_from_end(priors, 0) / BOX_VALUES);
    sizes->classes = (size_t)(is_mxnet ? extent_from_end(scores, 1) : a->classes);
    sizes->prior_stride = is_mxnet ? 1 : sizes->classes;
    sizes->class_stride = is_mxnet ? sizes->priors : 1;
    size_t box_values = size_mul(sizes->priors, BOX_VALUES);
    bool has_priors = sizes->priors > 0 && shape_count(priors) == size_mul(box_values, is_mxnet ? 1 : 2);
    bool has_offsets = shape_count(input_shape(plan, OFFSETS)) >= box_values;
    bool has_scores = shape_count(scores) >= size_mul(sizes->priors, sizes->classes);
    if (!has_priors || !has_offsets || !has_scores)
        return MRT_FAIL(
            MRT_ERR_SHAPE, "offsets of shape %s and scores of %s do not suit %zu classes and priors of %s",
            SHAPE_TEXT(input_shape(plan, OFFSETS)), SHAPE_TEXT(scores), sizes->classes, SHAPE_TEXT(priors));
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

static centred_box decode_box(const step_call *call, size_t index) {
    const ssd_attributes *a = call->node->attributes;
    const ssd_sizes *sizes = call->step->parameters;
    const float *offset = (const float *)call->inputs[OFFSETS].data + index * BOX_VALUES;
    const float *corners = (const float *)call->inputs[PRIORS].data + index * BOX_VALUES;
    const float *variance = a->classes == ABSENT ? a->variances : corners + sizes->priors * BOX_VALUES;
    float width = corners[2] - corners[0];
    float height = corners[3] - corners[1];
    return (centred_box){.x = variance[0] * offset[0] * width + (corners[0] + corners[2]) / 2,
                         .y = variance[1] * offset[1] * height + (corners[1] + corners[3]) / 2,
                         .width = expf(variance[2] * offset[2]) * width,
                         .height = expf(variance[3] * offset[3]) * height};
}

/* The rows of the scratch: for each prior that passes, its score and its number; and which are the best. */
enum { PASSING_SCORES, PASSING_PRIORS, BEST_PLACES, SCRATCH_ROWS };

static mrt_status find_best(int32_t *places, int wanted, const float *scores, int count,
                            const mrt_context *context) {
    mrt_mat all = {0};
    mrt_mat best = {0};
    MRT_TRY(mrt_mat_wrap_const(&all, scores, SIZE_MAX, layout_1d((size_t)count), MRT_F32, NULL));
    MRT_TRY(mrt_mat_wrap(&best, places, SIZE_MAX, layout_1d((size_t)wanted), MRT_I32, NULL));
    return mrt_top_k(NULL, &best, &all, wanted, 0, MRT_LARGEST_FIRST, context);
}

static mrt_status add_class(candidates *found, const step_call *call, size_t label, const mrt_mat *scratch) {
    const ssd_attributes *a = call->node->attributes;
    const ssd_sizes sizes = *(const ssd_sizes *)call->step->parameters;
    const float *class_scores = (const float *)call->inputs[SCORES].data + label * sizes.class_stride;
    float *scores = mrt_mat_row_data(scratch, PASSING_SCORES, 0, 0);
    int32_t *priors = mrt_mat_row_data(scratch, PASSING_PRIORS, 0, 0);
    int32_t *places = mrt_mat_row_data(scratch, BEST_PLACES, 0, 0);
    float threshold = a->score_threshold;
    int count = 0;
    for (size_t prior = 0; prior < sizes.priors; prior++) {
        float score = class_scores[prior * sizes.prior_stride];
        scores[count] = score;
        priors[count] = (int32_t)prior;
        count += score > threshold;
    }
    bool has_too_many = count > a->most_of_a_class;
    if (has_too_many)
        MRT_TRY(find_best(places, a->most_of_a_class, scores, count, call->context));
    for (int i = 0; i < int_min(count, a->most_of_a_class); i++) {
        int place = has_too_many ? places[i] : i;
        add_candidate(found, decode_box(call, (size_t)priors[place]), scores[place], (int)label);
    }
    return MRT_OK;
}

static mrt_status detect(const step_call *call, candidates *found, mrt_mat *scratch) {
    const ssd_attributes *a = call->node->attributes;
    const ssd_sizes *sizes = call->step->parameters;
    size_t capacity = sizes->classes * size_min(sizes->priors, (size_t)a->most_of_a_class);
    MRT_TRY(mrt_candidates_create(found, capacity, call->context));
    MRT_TRY(mrt_mat_create_2d(scratch, (int)sizes->priors, SCRATCH_ROWS, MRT_F32,
                              call->context->workspace_allocator));
    for (size_t label = 1; label < sizes->classes; label++)
        MRT_TRY(add_class(found, call, label, scratch));
    return mrt_output_detections(call, found, &a->suppression);
}

static mrt_status run_ssd(const step_call *call) {
    candidates found = {0};
    mrt_mat scratch = {0};
    mrt_status status = detect(call, &found, &scratch);
    mrt_mat_release(&scratch);
    mrt_mat_release(&found.storage);
    return status;
}

static const node_operator ssd_operator = {.name = "detect",
                                           .infer = infer_ssd,
                                           .run = run_ssd,
                                           .attribute_bytes = sizeof(ssd_attributes),
                                           .traits = SHAPED_BY_RUN};

static value *detection_output(builder *b) {
    const param_id classes = ID(0, "num_class");
    ssd_attributes a = {.classes = mrt_param_int(b, classes, 0), .suppression.by_label = true};
    if (a.classes != ABSENT)
        a.classes = mrt_param_in(b, classes, 0, 1, MAX_ELEMENTS);
    a.suppression.iou_threshold = mrt_read_iou_threshold(b, ID(1, "nms_threshold"), 0.05F);
    a.most_of_a_class = mrt_param_in(b, ID(2, "nms_top_k"), 300, 1, INT_MAX);
    a.suppression.limit = mrt_param_in(b, ID(3, "keep_top_k"), 100, 1, INT_MAX);
    a.score_threshold = mrt_param_float(b, ID(4, "confidence_threshold"), 0.5F);
    enum { FIRST_VARIANCE_ID = 5 };
    mrt_read_variances(b, a.variances, FIRST_VARIANCE_ID);
    return mrt_add_node(b, &ssd_operator, &a, b->inputs, SSD_INPUT_COUNT);
}

const layer_type mrt_ssd_layers[] = {
    {"DetectionOutput", detection_output, .type_index = 49, .inputs = {SSD_INPUT_COUNT, SSD_INPUT_COUNT}},
    {0}};
