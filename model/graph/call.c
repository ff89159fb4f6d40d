#include "model/graph/call.h"

#include "model/graph/infer.h"

/* ---- Views ---- */

static mrt_shape in_mat_elements(mrt_shape layout, element_type type) {
    if (type == TYPE_I64)
        layout.w *= 2;
    return layout;
}

/* A borrowed Mat over a plain array. */
static mrt_status wrap_array(mrt_mat *view, const void *data, mrt_shape layout, mrt_dtype dtype) {
    return mrt_mat_wrap(view, (void *)data, SIZE_MAX, layout, dtype, NULL);
}

static mrt_status allocate_array(mrt_mat *mat, const tensor *x, mrt_allocator *allocator) {
    mrt_shape flat = in_mat_elements(layout_1d(tensor_count(x)), x->type);
    return mrt_mat_create(mat, flat, type_dtype(x->type), 1, allocator);
}

mrt_status mrt_call_copy(mrt_mat *target, const mrt_mat *source, const mrt_context *context) {
    if (source->dtype == MRT_I32)
        return mrt_mat_copy(target, source);
    return mrt_crop(target, source, (mrt_offsets){0}, (mrt_offsets){0}, context);
}

static mrt_status copy_to_array(mrt_mat *array, const mrt_mat *mat, const mrt_context *context) {
    MRT_TRY(mrt_mat_create_1d(array, (int)mrt_mat_element_count(mat), mat->dtype, context->blob_allocator));
    mrt_mat shaped = {0};
    MRT_TRY(wrap_array(&shaped, array->data, mrt_mat_shape(mat), mat->dtype));
    return mrt_call_copy(&shaped, mat, context);
}

mrt_status mrt_make_dense(mrt_mat *mat, const mrt_context *context) {
    if (mrt_mat_is_dense(mat))
        return MRT_OK;
    mrt_mat array = {0};
    mrt_status status = copy_to_array(&array, mat, context);
    if (status == MRT_OK)
        mrt_mat_share(mat, &array);
    mrt_mat_release(&array);
    return status;
}

/* Whether the planes of `mat` are those of `samples` Mats of shape `view`, one after another. */
static bool has_planes_of(const mrt_mat *mat, mrt_shape view, int samples) {
    mat_layout planes = mat_layout_of(mat);
    size_t channels = (size_t)layout_extent(view, 0);
    if (channels * (size_t)samples != planes.outer || (samples > 1 && channels % planes.pack != 0))
        return false;
    return view.dims >= 3 || layout_is_gapless(planes);
}

static mrt_status view_planes(mrt_mat *view, const mrt_mat *mat, mrt_shape layout, int sample) {
    mat_layout planes = mat_layout_of(mat);
    size_t first = layout_offset(planes, (size_t)sample * (size_t)layout_extent(layout, 0), 0);
    mrt_wrap_options options = {.elempack = mat->elempack};
    if (layout.dims >= 3)
        options.cstep = planes.plane_stride / planes.pack;
    return mrt_mat_wrap(view, (char *)mat->data + first * scalar_bytes(mat->dtype), SIZE_MAX, layout,
                        mat->dtype, &options);
}

/* Makes `view` one sample of an operand. `copy` takes the elements as a plain array, if it comes to that. */
static mrt_status view_operand(mrt_mat *view, mrt_mat *copy, const operand *o, int sample, int samples,
                               const step_frame *frame) {
    const tensor *x = o->tensor;
    if (o->view.dims == 0 || tensor_count(x) == 0)
        return MRT_OK;
    if (o->shared) {
        sample = 0;
        samples = 1;
    }
    const char *array = x->data ? x->data : copy->data;
    if (!array) {
        const mrt_mat *mat = &frame->mats[o->slot];
        bool is_plain = mrt_mat_is_dense(mat);
        bool keeps_planes = !o->dense && (mat->elempack > 1 || !is_plain);
        if (keeps_planes && has_planes_of(mat, o->view, samples))
            return view_planes(view, mat, o->view, sample);
        if (!is_plain)
            MRT_TRY(copy_to_array(copy, mat, &frame->context));
        array = is_plain ? mat->data : copy->data;
    }
    size_t offset = (size_t)sample * layout_count(o->view) * type_bytes(x->type);
    return wrap_array(view, array + offset, in_mat_elements(o->view, x->type), type_dtype(x->type));
}

/* ---- Outputs that are parts of an input ---- */

static bool can_select(const mrt_mat *mat, const operand *output) {
    size_t count = tensor_count(output->tensor);
    size_t all = mrt_mat_element_count(mat);
    if (count == 0 || mrt_mat_is_dense(mat) || count == all)
        return true;
    mat_layout planes = mat_layout_of(mat);
    size_t plane_elements = planes.inner * planes.pack;
    size_t end = output->first_element + count;
    return output->first_element % plane_elements == 0 && (end % plane_elements == 0 || end == all);
}

static mrt_status select_part(mrt_mat *part, const mrt_mat *mat, const operand *output) {
    size_t scalars = output->tensor->type == TYPE_I64 ? 2 : 1;
    size_t first = output->first_element * scalars;
    size_t count = tensor_count(output->tensor) * scalars;
    if (count == 0)
        return MRT_OK;
    mrt_mat_share(part, mat);
    if (count == mrt_mat_element_count(mat))
        return MRT_OK;
    if (mrt_mat_is_dense(mat) && mat->dims > 1)
        MRT_TRY(mrt_mat_reshape(part, part, layout_1d(mrt_mat_element_count(mat)), NULL));
    size_t inner = mat_layout_of(part).inner;
    return mrt_mat_range(part, part, 0, (int)(first / inner), (int)(count / inner));
}

static bool can_select_all(const step *s, const step_frame *frame) {
    const operand *input = &s->inputs[s->selects];
    if (input->tensor->data)
        return false;
    const mrt_mat *mat = &frame->mats[input->slot];
    for (int i = 0; i < s->node->output_count; i++) {
        const operand *output = &s->outputs[i];
        /* A packed vector is a plain array too, but only whole packs of it are a view. */
        bool splits_a_pack = mat->elempack > 1 && mrt_mat_is_dense(mat) &&
                             tensor_count(output->tensor) != mrt_mat_element_count(mat);
        if (splits_a_pack || !can_select(mat, output))
            return false;
    }
    return true;
}

static mrt_status select_all(const step *s, step_frame *frame) {
    const mrt_mat *mat = &frame->mats[s->inputs[s->selects].slot];
    for (int i = 0; i < s->node->output_count; i++)
        MRT_TRY(select_part(&frame->mats[s->outputs[i].slot], mat, &s->outputs[i]));
    if (frame->algorithm)
        *frame->algorithm = "view";
    return MRT_OK;
}

/* ---- Room for the other outputs ---- */

static int count_uses(const step *s, int slot) {
    int uses = 0;
    for (int i = 0; i < s->node->input_count; i++)
        uses += s->inputs[i].view.dims > 0 && s->inputs[i].slot == slot;
    return uses;
}

/* An input that the step may write over, since nothing will read it again; or NULL. */
static const mrt_mat *find_spent_input(const step *s, const step_frame *frame) {
    const operand *output = &s->outputs[0];
    for (int i = 0; i < s->node->input_count; i++) {
        const operand *input = &s->inputs[i];
        if (!has_input(s->overwrites, i) || input->view.dims == 0 || input->tensor->data)
            continue;
        const mrt_mat *mat = &frame->mats[input->slot];
        bool is_spent = s->node->inputs[i]->last_reader == s->reader && count_uses(s, input->slot) == 1 &&
                        mrt_mat_is_sole_owner(mat);
        bool same_elements = input->tensor->type == output->tensor->type && !input->shared &&
                             layouts_equal(input->view, output->view);
        bool same_packing = mat->elempack == 1 && mrt_mat_is_dense(mat);
        if (output->tensor->packed)
            same_packing = mat->elempack > 1 && has_planes_of(mat, output->view, s->samples);
        if (is_spent && same_elements && same_packing)
            return mat;
    }
    return NULL;
}

static mrt_status allocate_output(const operand *output, const step_frame *frame) {
    const tensor *x = output->tensor;
    mrt_mat *mat = &frame->mats[output->slot];
    if (mat->data) /* a concat, of which an input has been made in place */
        return MRT_OK;
    if (x->packed)
        return mrt_mat_create(mat, x->layout, type_dtype(x->type), frame->elempack,
                              frame->context.blob_allocator);
    return allocate_array(mat, x, frame->context.blob_allocator);
}

static mrt_status place_output(const step *s, int index, const step_frame *frame) {
    const operand *output = &s->outputs[index];
    if (output->tensor->data)
        return MRT_OK;
    mrt_mat *mat = &frame->mats[output->slot];
    if (output->home) {
        MRT_TRY(allocate_output(output->home, frame));
        return mrt_mat_channels(mat, &frame->mats[output->home->slot], output->first_channel, output->view.c);
    }
    const mrt_mat *spent = index == 0 ? find_spent_input(s, frame) : NULL;
    if (spent)
        mrt_mat_share(mat, spent);
    return allocate_output(output, frame);
}

mrt_status mrt_call_make_output(const step_call *call, int index, const mrt_tensor_shape *shape,
                                void **elements) {
    const operand *output = &call->step->outputs[index];
    tensor *x = output->tensor;
    *x = (tensor){.type = x->type, .shape = *shape, .layout = mrt_natural_layout(shape)};
    *elements = NULL;
    if (tensor_count(x) > MAX_ELEMENTS / 2)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its result, of shape %s, is past the limit of %d elements",
                        SHAPE_TEXT(shape), MAX_ELEMENTS / 2);
    if (tensor_count(x) == 0) {
        x->data = "";
        return MRT_OK;
    }
    mrt_mat *mat = &call->frame->mats[output->slot];
    MRT_TRY(allocate_array(mat, x, call->context->blob_allocator));
    *elements = mat->data;
    return MRT_OK;
}

/* ---- The call ---- */

static mrt_status run_samples(const step *s, step_frame *frame) {
    const node *n = s->node;
    int operands = n->input_count + n->output_count;
    mrt_mat *views = frame->scratch;
    mrt_mat *copies = views + operands;
    const step_call call = {s, n, views, views + n->input_count, &frame->context, frame->algorithm, frame};
    for (int sample = 0; sample < s->samples; sample++) {
        /* The outputs follow the inputs. */
        for (int i = 0; i < operands; i++)
            MRT_TRY(view_operand(&views[i], &copies[i], &s->inputs[i], sample, s->samples, frame));
        MRT_TRY(s->run(&call));
    }
    return MRT_OK;
}

mrt_status mrt_step_call(const step *s, step_frame *frame) {
    const node *n = s->node;
    if (s->selects >= 0 && can_select_all(s, frame))
        return select_all(s, frame);
    for (int i = 0; i < n->output_count && !(n->op->traits & SHAPED_BY_RUN); i++)
        MRT_TRY(place_output(s, i, frame));
    mrt_status status = run_samples(s, frame);
    for (size_t i = 0; i < frame_scratch_count((size_t)n->input_count + (size_t)n->output_count); i++)
        mrt_mat_release(&frame->scratch[i]);
    return status;
}
