/* The builder's calls that read a layer's parameters. */
#include "model/ncnn/builder.h"

#include "model/graph/import.h"
#include "model/graph/operators/moving.h"
#include "model/graph/operators/pointwise.h"
#include "model/ncnn/batches.h"
#include "model/ncnn/signal_power.h"

#include <ctype.h>
#include <math.h>
#include <stdarg.h>

static int item_as_int(builder *b, const param *source, param_id id, int index) {
    double item = source->items[index];
    if (item >= INT_MIN && item <= INT_MAX && item == trunc(item))
        return (int)item;
    mrt_refuse_invalid(b, "%s (id %d) is %.10g, but must be a whole number of 32 bits", id.name, id.number,
                       item);
    return 0;
}

static float item_as_float(builder *b, const param *source, param_id id, int index) {
    double item = source->items[index];
    float number = (float)item;
    if (b->file->is_binary)
        memcpy(&number, &(int32_t){(int32_t)item}, sizeof number);
    bool overflows = !b->file->is_binary && isinf(number) && !isinf(item);
    if (isnan(number) || overflows)
        mrt_refuse_invalid(b, "%s (id %d) is not a finite fp32 number", id.name, id.number);
    return b->status == MRT_OK ? number : 0;
}

static const param *find_number(builder *b, param_id id) {
    const param *found = mrt_param_find(b->layer, id.number);
    if (found && found->kind == PARAM_STRING)
        mrt_refuse_invalid(b, "%s (id %d) is '%s', but must be a number", id.name, id.number, found->text);
    else if (found && found->kind == PARAM_ARRAY)
        mrt_refuse_invalid(b, "%s (id %d) is a list, but must be one number; a decimal comma makes a list",
                           id.name, id.number);
    return b->status == MRT_OK ? found : NULL;
}

int mrt_param_in(builder *b, param_id id, int fallback, int lowest, int highest) {
    const param *found = find_number(b, id);
    int number = found ? item_as_int(b, found, id, 0) : fallback;
    if (number >= lowest && number <= highest)
        return number;
    mrt_refuse_invalid(b, "%s (id %d) is %d, but must be from %d to %d", id.name, id.number, number, lowest,
                       highest);
    return lowest;
}

int mrt_param_int(builder *b, param_id id, int fallback) {
    return mrt_param_in(b, id, fallback, INT_MIN, INT_MAX);
}
bool mrt_param_flag(builder *b, param_id id, bool fallback) { return mrt_param_int(b, id, fallback) != 0; }

axis_choice mrt_param_axis(builder *b, param_id id) {
    return (axis_choice){.number = mrt_param_int(b, id, 0), .any_for_a_vector = true};
}

float mrt_param_bound(builder *b, param_id id, float fallback) {
    const param *found = find_number(b, id);
    return found ? item_as_float(b, found, id, 0) : fallback;
}

float mrt_param_float(builder *b, param_id id, float fallback) {
    float number = mrt_param_bound(b, id, fallback);
    if (!isinf(number))
        return number;
    mrt_refuse_invalid(b, "%s (id %d) is not a finite number", id.name, id.number);
    return 0;
}

int mrt_array_length(const builder *b, param_id id) {
    const param *found = mrt_param_find(b->layer, id.number);
    return found && found->kind == PARAM_ARRAY ? found->count : 0;
}

static const param *find_item(builder *b, param_id id, int index) {
    if (index >= mrt_array_length(b, id))
        mrt_refuse_invalid(b, "the array %s (id %d) has %d items, but needs at least %d", id.name, id.number,
                           mrt_array_length(b, id), index + 1);
    return b->status == MRT_OK ? mrt_param_find(b->layer, id.number) : NULL;
}

int mrt_array_int(builder *b, param_id id, int index) {
    const param *found = find_item(b, id, index);
    return found ? item_as_int(b, found, id, index) : 0;
}

float mrt_array_float(builder *b, param_id id, int index) {
    const param *found = find_item(b, id, index);
    return found ? item_as_float(b, found, id, index) : 0;
}

/* Anything but an array would otherwise pass for an empty one. */
static int checked_length(builder *b, param_id id, int most) {
    const param *found = mrt_param_find(b->layer, id.number);
    if (found && found->kind != PARAM_ARRAY)
        mrt_refuse_invalid(b, "%s (id %d) must be a list; one of one item ends with a comma", id.name,
                           id.number);
    else if (found && found->count > most)
        mrt_refuse_invalid(b, "%s (id %d) has %d items, but may have only %d", id.name, id.number,
                           found->count, most);
    return b->status == MRT_OK ? mrt_array_length(b, id) : 0;
}

axis_list mrt_param_list(builder *b, param_id id) {
    axis_list list = {.count = checked_length(b, id, MRT_MAX_DIMS)};
    for (int i = 0; i < list.count; i++)
        list.items[i] = mrt_array_int(b, id, i);
    return list;
}

float_list mrt_param_floats(builder *b, param_id id) {
    int count = checked_length(b, id, MAX_ARRAY_ITEMS);
    float *items = mrt_builder_array(b, (size_t)count, sizeof *items);
    if (!items)
        return (float_list){0};
    for (int i = 0; i < count; i++)
        items[i] = mrt_array_float(b, id, i);
    return (float_list){count, items};
}

/* Whether an expression has a term such as "0n". */
static bool names_a_batch(const char *text) {
    for (; *text; text++)
        if (isdigit((unsigned char)text[0]) && text[1] == 'n')
            return true;
    return false;
}

expression mrt_param_expression(builder *b, param_id id) {
    const param *found = mrt_param_find(b->layer, id.number);
    if (!found || found->kind != PARAM_STRING || found->text[0] == '\0')
        return (expression){id};
    if (b->may_have_batch && names_a_batch(found->text))
        mrt_refuse_unsupported(b, "%s (id %d) names the batch size, which only a Reshape with batch axes can",
                               id.name, id.number);
    size_t bytes = strlen(found->text) + 1;
    char *text = mrt_builder_array(b, bytes, 1);
    if (text)
        memcpy(text, found->text, bytes);
    return (expression){id, text};
}

mrt_status mrt_blob_shape(mrt_shape *blob, const mrt_tensor_shape *shape) {
    MRT_TRY(mrt_require_rank(shape, 1, MRT_MAX_DIMS));
    *blob = mrt_layout_from_extents(shape->extents, shape->rank);
    return MRT_OK;
}

mrt_status mrt_evaluate_expression(const inference *plan, expression e, expression_result *terms) {
    *terms = (expression_result){0};
    if (!e.text)
        return MRT_OK;
    expression_input inputs[MAX_EXPRESSION_INPUTS];
    int count = int_min(plan->node->input_count - e.first_input, MAX_EXPRESSION_INPUTS);
    for (int i = 0; i < count; i++) {
        const mrt_tensor_shape *shape = input_shape(plan, e.first_input + i);
        mrt_tensor_shape sample = mrt_sample_shape(shape);
        inputs[i].batch = batch_size(shape);
        MRT_TRY(mrt_blob_shape(&inputs[i].sample, &sample));
    }
    const char *problem = mrt_expression_evaluate(terms, e.text, inputs, count);
    if (problem)
        return MRT_FAIL(MRT_ERR_SHAPE, "%s (id %d) is \"%s\": %s", e.id.name, e.id.number, e.text, problem);
    return MRT_OK;
}
