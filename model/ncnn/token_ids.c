#include "model/ncnn/token_ids.h"

#include <string.h>

static bool is_type(const layer *l, const char *type) { return strcmp(l->type, type) == 0; }

/* How many of its first inputs the layer takes elements from, if it only moves them. */
static int count_moved_inputs(const layer *l) {
    static const char *const movers[] = {"Split", "Reshape", "Flatten", "Squeeze", "ExpandDims", "Permute",
                                         "Crop",  "Slice",   "Tile",    "Flip",    "DeepCopy",   "Packing"};
    if (is_type(l, "Concat"))
        return l->input_count;
    for (size_t i = 0; i < MRT_COUNT_OF(movers); i++)
        if (is_type(l, movers[i]))
            return int_min(l->input_count, 1);
    return 0;
}

static void pass_backward(bool *holds_ids, const layer *l) {
    bool reads_integers = is_type(l, "Embed") || is_type(l, "Dequantize") || is_type(l, "Requantize");
    if (reads_integers && l->input_count > 0)
        holds_ids[l->inputs[0]] = true;
    for (int output = 0; output < l->output_count; output++) {
        if (!holds_ids[l->outputs[output]])
            continue;
        if (is_type(l, "Noop") && output < l->input_count)
            holds_ids[l->inputs[output]] = true;
        for (int input = count_moved_inputs(l) - 1; input >= 0; input--)
            holds_ids[l->inputs[input]] = true;
    }
}

void mrt_find_token_ids(bool *holds_ids, const param_file *file) {
    for (int i = file->layer_count - 1; i >= 0; i--)
        pass_backward(holds_ids, &file->layers[i]);
}
