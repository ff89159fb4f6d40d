/* A runner's lifetime, and what goes in and out of it. execute.c has the run. */
#include "model/run/runner.h"

#include "alloc/abandon.h"
#include "model/graph/ports.h"

static mrt_status allocate_tables(mrt_runner *runner) {
    const mrt_model *model = runner->model;
    store *memory = &runner->memory;
    STORE_NEW(memory, runner->inputs, model->net.input_count);
    STORE_NEW(memory, runner->input_tensors, model->net.input_count);
    STORE_NEW(memory, runner->output_shapes, model->net.output_count);
    STORE_NEW(memory, runner->outputs, model->net.output_count);
    STORE_NEW(memory, runner->mats, model->value_count);
    STORE_NEW(memory, runner->scratch, frame_scratch_count((size_t)model->most_operands));
    if (runner->options.profile)
        STORE_NEW(memory, runner->calls, model->node_count);
    return MRT_OK;
}

mrt_runner *mrt_runner_create(const mrt_model *model, const mrt_runner_options *options) {
    if (!model || !model->can_run) {
        mrt_set_error(MRT_ERR_ARGUMENT, "create runner: the model %s",
                      model ? "was loaded with describe_only" : "is NULL");
        return NULL;
    }
    mrt_allocator *allocator = options && options->allocator ? options->allocator : mrt_system_allocator();
    mrt_runner *runner = mrt_alloc(allocator, sizeof *runner);
    if (!runner)
        return NULL;
    /* The count of references is the one thing in a model that changes. */
    *runner = (mrt_runner){.model = (mrt_model *)model, .memory.allocator = allocator};
    atomic_fetch_add_explicit(&runner->model->references, 1, memory_order_relaxed);
    if (options)
        runner->options = *options;
    for (int i = 0; i < KEPT_PLANS; i++)
        runner->plans[i].memory.allocator = allocator;
    if (allocate_tables(runner) == MRT_OK)
        return runner;
    mrt_runner_destroy(runner);
    return NULL;
}

void mrt_runner_trim(mrt_runner *runner) {
    if (!runner)
        return;
    for (int i = 0; i < KEPT_PLANS; i++) {
        runner->plans[i].is_valid = false;
        mrt_store_release(&runner->plans[i].memory);
    }
    mrt_allocator_destroy(runner->own_region);
    runner->own_region = NULL;
    mrt_allocator_trim(runner->own_output_pool);
}

void mrt_runner_destroy(mrt_runner *runner) {
    if (!runner)
        return;
    const graph *net = &runner->model->net;
    for (int i = 0; runner->inputs && i < net->input_count; i++)
        mrt_mat_release(&runner->inputs[i].mat);
    for (int i = 0; runner->outputs && i < net->output_count; i++)
        mrt_mat_release(&runner->outputs[i]);
    mrt_runner_trim(runner);
    mrt_allocator_abandon(runner->own_output_pool); /* the caller may still hold outputs */
    mrt_model_destroy(runner->model);
    mrt_store_release(&runner->memory);
    mrt_free(runner->memory.allocator, runner);
}

/* ---- Inputs ---- */

static mrt_status check_given_shape(const mrt_tensor_shape *shape, const mrt_mat *mat) {
    if (shape->rank < 0 || shape->rank > MRT_MAX_RANK)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "the rank is %d, but must be from 0 to %d", shape->rank,
                        MRT_MAX_RANK);
    for (int axis = 0; axis < shape->rank; axis++)
        if (shape->extents[axis] < 0)
            return MRT_FAIL(MRT_ERR_ARGUMENT, "an extent is %d, but none may be negative",
                            shape->extents[axis]);
    if (shape_count(shape) != mrt_mat_element_count(mat))
        return MRT_FAIL(MRT_ERR_SHAPE, "the shape %s has %zu elements, but the Mat has %zu",
                        SHAPE_TEXT(shape), shape_count(shape), mrt_mat_element_count(mat));
    return MRT_OK;
}

static mrt_status set_input(mrt_runner *runner, const char *name, const mrt_mat *mat,
                            const mrt_tensor_shape *given) {
    if (!runner || !mat)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s is NULL", runner ? "mat" : "runner");
    const graph *net = &runner->model->net;
    int index;
    MRT_TRY(mrt_find_port(&index, net->inputs, net->input_count, name, "input"));
    const port *input = &net->inputs[index];
    tensor x = {.type = input->type};
    if (given) {
        MRT_TRY(check_given_shape(given, mat));
        MRT_TRY(mrt_check_input_shape(input, given));
        x.shape = *given;
    } else {
        MRT_TRY(mrt_shape_as_input(&x.shape, input, mrt_mat_shape(mat)));
    }
    if (mat->data && mat->dtype != type_dtype(x.type))
        return MRT_FAIL(MRT_ERR_ARGUMENT,
                        "the input '%s' takes a Mat of %s, but this one holds %s; cast it first", input->name,
                        mrt_dtype_name(type_dtype(x.type)), mrt_dtype_name(mat->dtype));
    size_t most = x.type == TYPE_I64 ? MAX_ELEMENTS / 2 : MAX_ELEMENTS;
    if (tensor_count(&x) > most)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "the input '%s', of shape %s, is past the limit of %zu elements",
                        input->name, SHAPE_TEXT(&x.shape), most);
    x.packed = x.type == TYPE_F32 && mat->elempack > 1 && mat->dims >= 3;
    x.layout = x.packed ? mrt_mat_shape(mat) : mrt_natural_layout(&x.shape);
    x.data = mat->data ? NULL : "";
    runner->input_tensors[index] = x;
    runner->inputs[index].is_set = true;
    mrt_mat_share(&runner->inputs[index].mat, mat);
    return MRT_OK;
}

static mrt_status blame_call(const char *call, mrt_status status) {
    return status == MRT_OK ? MRT_OK : MRT_FAIL(status, "%s: %s", call, mrt_last_error());
}

mrt_status mrt_runner_set(mrt_runner *runner, const char *name, const mrt_mat *mat) {
    return blame_call("set", set_input(runner, name, mat, NULL));
}

mrt_status mrt_runner_set_shaped(mrt_runner *runner, const char *name, const mrt_mat *mat,
                                 const mrt_tensor_shape *shape) {
    if (!shape)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "set: shape is NULL");
    return blame_call("set", set_input(runner, name, mat, shape));
}

/* ---- Outputs ---- */

static mrt_status find_output(const mrt_runner *runner, int *index, const void *destination,
                              const char *name) {
    if (!runner || !destination)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s is NULL", runner ? "the destination" : "runner");
    const graph *net = &runner->model->net;
    MRT_TRY(mrt_find_port(index, net->outputs, net->output_count, name, "output"));
    if (!runner->has_outputs)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "there are no outputs until a run has succeeded");
    return MRT_OK;
}

mrt_status mrt_runner_get(const mrt_runner *runner, mrt_mat *mat, const char *name) {
    int index;
    MRT_TRY(blame_call("get", find_output(runner, &index, mat, name)));
    mrt_mat_share(mat, &runner->outputs[index]);
    return MRT_OK;
}

mrt_status mrt_runner_get_shape(const mrt_runner *runner, mrt_tensor_shape *shape, const char *name) {
    int index;
    MRT_TRY(blame_call("get shape", find_output(runner, &index, shape, name)));
    *shape = runner->output_shapes[index];
    return MRT_OK;
}

int mrt_runner_call_count(const mrt_runner *runner) { return runner ? runner->call_count : 0; }

mrt_status mrt_runner_get_call(const mrt_runner *runner, mrt_call_profile *call, int index) {
    if (!runner || !call)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "get call: %s is NULL", runner ? "call" : "runner");
    if (index < 0 || index >= runner->call_count)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "get call: index is %d, but the profile has %d calls", index,
                        runner->call_count);
    *call = runner->calls[index];
    return MRT_OK;
}
