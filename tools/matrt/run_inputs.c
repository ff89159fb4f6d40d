#include "tools/matrt/run_inputs.h"

#include "tools/inputs/input_file.h"
#include "tools/matrt/model_file.h"

#include <matrt/npy.h>
#include <string.h>

/* What an image's size and channels default to, and the rank that an array is squeezed to. */
static mrt_shape hint_of(const mrt_port *port) {
    const mrt_tensor_shape *shape = &port->shape;
    int rank = shape->rank;
    if (port->has_fixed_rank && rank == MRT_MAX_DIMS)
        rank--; /* a batch of one image */
    if (rank < 1 || rank > MRT_MAX_DIMS)
        return (mrt_shape){0};
    int known[MRT_MAX_DIMS] = {0}; /* innermost first */
    for (int i = 0; i < rank; i++)
        if (shape->extents[shape->rank - 1 - i] != MRT_UNKNOWN)
            known[i] = shape->extents[shape->rank - 1 - i];
    if (rank == MRT_MAX_DIMS)
        return (mrt_shape){rank, .w = known[0], .h = known[1], .d = known[2], .c = known[3]};
    return (mrt_shape){rank, .w = known[0], .h = known[1], .c = known[2]};
}

/* Whether the model must be told the array's shape, because a Mat would lose some of it. If so, it fills in
 * `shape`. */
static bool needs_its_own_shape(const mrt_array_info *array, const mrt_port *port, bool is_onnx,
                                mrt_tensor_shape *shape) {
    bool is_empty = array->bytes == 0;
    /* Where an ONNX model declares no rank, even a leading axis of 1 may matter. */
    bool loses_axes = is_onnx && (array->dims > MRT_MAX_DIMS || !port->has_fixed_rank);
    if (!is_empty && !loses_axes)
        return false;
    if (array->dims > MRT_MAX_RANK)
        return false;
    for (int axis = 0; axis < array->dims; axis++) {
        if (array->shape[axis] > MRT_MAX_EXTENT)
            return false;
        shape->extents[axis] = (int)array->shape[axis];
    }
    shape->rank = array->dims;
    return true;
}

/* A conversion saturates and rounds, which would turn a wrong token id into a valid one. So the file is read
 * again as floats, and the two must agree. */
static bool check_integers(const char *path, const mrt_mat *converted, mrt_load_options options) {
    mrt_mat as_floats = {0};
    mrt_mat_difference difference = {0};
    options.dtype = MRT_F32;
    /* Floats of 32 bits hold the larger integers only this closely. */
    const double rounding = 0x1p-23;
    bool ok = succeeded(mrt_npy_load(&as_floats, path, &options, NULL)) &&
              succeeded(mrt_mat_compare(&difference, converted, &as_floats, 0, rounding));
    mrt_mat_release(&as_floats);
    if (ok && difference.mismatches > 0)
        return FAIL("%s holds %g, but the model takes whole numbers that fit in %s", path,
                    difference.expected, mrt_dtype_name(converted->dtype));
    return ok;
}

static bool read_input(run_inputs *inputs, int index, const char *path, const mrt_port *port, bool is_onnx,
                       const run_request *request) {
    mrt_mat *mat = &inputs->mats[index];
    mrt_tensor_shape *shape = &inputs->shapes[index];
    mrt_shape hint = hint_of(port);
    mrt_array_info array;
    shape->rank = MRT_UNKNOWN;
    bool is_array = mrt_npy_describe(&array, path) == MRT_OK;
    bool is_shaped = is_array && needs_its_own_shape(&array, port, is_onnx, shape);
    if (is_shaped && array.bytes == 0)
        return true;
    if (!is_shaped && port->dtype == MRT_F32)
        return input_file_load(mat, path, hint, &request->pixels);
    mrt_load_options options = {
        .convert = true, .dtype = port->dtype, .squeeze_to = hint.dims, .merge_outer_axes = true};
    if (!succeeded(mrt_npy_load(mat, path, &options, NULL)))
        return false;
    return port->dtype == MRT_F32 ? true : check_integers(path, mat, options);
}

bool run_inputs_read(run_inputs *inputs, const mrt_model *model, const run_request *request, int first) {
    int needed = mrt_model_get_info(model).input_count;
    int given = request->operands.count - first;
    if (given != needed)
        return FAIL("%s has %d inputs, and needs a file for each, but got %d; `matrt show` lists them",
                    request->operands.words[0], needed, given);
    inputs->count = given;
    bool is_onnx = strcmp(mrt_model_get_info(model).format, "onnx") == 0;
    for (int i = 0; i < given; i++) {
        mrt_port port = model_input(model, i);
        if (!read_input(inputs, i, request->operands.words[first + i], &port, is_onnx, request))
            return false;
        if (inputs->shapes[i].rank == MRT_UNKNOWN || inputs->shapes[i].rank == inputs->mats[i].dims)
            inputs->hints[i] = mrt_mat_shape(&inputs->mats[i]);
    }
    return true;
}

bool run_inputs_set(const run_inputs *inputs, const mrt_model *model, mrt_runner *runner) {
    for (int i = 0; i < inputs->count; i++) {
        const char *name = model_input(model, i).name;
        const mrt_tensor_shape *shape = &inputs->shapes[i];
        mrt_status status = shape->rank == MRT_UNKNOWN
                                ? mrt_runner_set(runner, name, &inputs->mats[i])
                                : mrt_runner_set_shaped(runner, name, &inputs->mats[i], shape);
        if (!succeeded(status))
            return false;
    }
    return true;
}

void run_inputs_release(run_inputs *inputs) {
    for (int i = 0; i < inputs->count; i++)
        mrt_mat_release(&inputs->mats[i]);
}
