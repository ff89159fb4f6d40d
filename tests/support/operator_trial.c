#include "tests/support/operator_trial.h"

#include "tests/support/concurrency.h"
#include "tests/support/stack_depth.h"

#include <math.h>
#include <matrt/allocators.h>
#include <stdlib.h>

/* A smaller trial gets no pool, whose threads take longer to start than the trial takes to run. */
enum { MOST_SERIAL_ELEMENTS = 20000 };

static mrt_shape shape_of(int dims, tensor_index extent) {
    const int *at = extent.at;
    return (mrt_shape){.dims = dims,
                       .w = at[dims - 1],
                       .h = dims > 1 ? at[dims - 2] : 1,
                       .d = dims > 3 ? at[1] : 1,
                       .c = dims > 2 ? at[0] : 1};
}

/* A Mat in memory of its own. Before it is room for another to start, one float earlier. */
typedef struct fenced {
    mrt_mat mat;
    float *memory;
    size_t floats;
} fenced;

/* Where the Mat keeps element `flat` of the array, in floats from its data. */
static size_t offset_in(const mrt_mat *mat, tensor array, size_t flat) {
    size_t inner = array.count / (size_t)array.extent.at[0];
    size_t channel = flat / inner;
    size_t pack = (size_t)mat->elempack;
    size_t plane_step = mat->dims > 2 ? mat->cstep : inner;
    return (channel / pack * plane_step + flat % inner) * pack + channel % pack;
}

static const uint32_t UNTOUCHED = 0x7FC0FFEE; /* a NaN */

static bool is_untouched(const float *at) {
    return memcmp((const void *)at, &UNTOUCHED, sizeof UNTOUCHED) == 0;
}

static fenced fence(tensor array, int pack, bool filled) {
    if (!array.count)
        return (fenced){0};
    size_t channels = (size_t)array.extent.at[0], inner = array.count / channels;
    size_t cstep = array.dims > 2 ? inner + (size_t)random_int(0, 2) : inner;
    fenced made = {.floats = 1 + ((channels - 1) / (size_t)pack * cstep + inner) * (size_t)pack};
    made.memory = guarded_alloc(made.floats * sizeof(float));
    for (size_t i = 0; i < made.floats; i++)
        memcpy(&made.memory[i], &UNTOUCHED, sizeof UNTOUCHED);
    ASSERT_OK(mrt_mat_wrap(&made.mat, made.memory + 1, (made.floats - 1) * sizeof(float),
                           shape_of(array.dims, array.extent), MRT_F32,
                           &(mrt_wrap_options){.cstep = array.dims > 2 ? cstep : 0, .elempack = pack}));
    for (size_t i = 0; filled && i < array.count; i++)
        made.memory[1 + offset_in(&made.mat, array, i)] = (float)array.values[i];
    return made;
}

static void unfence(fenced *made) {
    if (made->memory)
        guarded_free(made->memory, made->floats * sizeof(float));
}

static bool has_shape(const mrt_mat *mat, tensor array) {
    mrt_shape shape = shape_of(array.dims, array.extent);
    return mat->dims == shape.dims && mat->w == shape.w && mat->h == shape.h && mat->d == shape.d &&
           mat->c == shape.c;
}

static float value_in(const mrt_mat *mat, tensor array, size_t flat) {
    return ((const float *)mat->data)[offset_in(mat, array, flat)];
}

static bool is_close(double got, double expected, double tolerance) {
    if (isnan(expected))
        return isnan(got);
    if (isinf(expected))
        return got == expected;
    return fabs(got - expected) <= tolerance * fmax(1, fabs(expected));
}

static void check_values(const trial *test, const mrt_mat *output, const mrt_mat *input) {
    ck_assert_msg(has_shape(output, test->expected), "the output is w=%d h=%d d=%d c=%d", output->w,
                  output->h, output->d, output->c);
    for (size_t i = 0; i < test->expected.count; i++) {
        double got = value_in(output, test->expected, i), expected = test->expected.values[i];
        if (is_close(got, expected, test->tolerance))
            continue;
        ck_abort_msg("%s, w=%d h=%d d=%d c=%d, packed by %d from %d: element %zu is %.9g, not %.9g",
                     mrt_isa_name(mrt_isa_current()), output->w, output->h, output->d, output->c,
                     output->elempack, input->elempack, i, got, expected);
    }
}

static void check_same_bits(const trial *test, const mrt_mat *got, const mrt_mat *expected) {
    for (size_t i = 0; i < test->expected.count; i++) {
        float a = value_in(got, test->expected, i), b = value_in(expected, test->expected, i);
        if (a != b && !(isnan(a) && isnan(b)))
            ck_abort_msg("element %zu is %a, but was %a", i, a, b);
    }
}

/* With `planes_too`, that nothing at all was written; without, nothing outside the planes. */
static void check_untouched(const trial *test, const fenced *output, bool planes_too) {
    size_t pack = (size_t)output->mat.elempack, step = output->mat.cstep * pack;
    size_t plane = output->mat.dims > 2 ? test->expected.count / (size_t)output->mat.c * pack : step;
    for (size_t i = 0; i < output->floats; i++) {
        bool is_in_a_plane = i > 0 && (i - 1) % step < plane; /* the Mat starts at float 1 */
        if ((planes_too || !is_in_a_plane) && !is_untouched(&output->memory[i]))
            ck_abort_msg("float %zu of the output's memory was written", i);
    }
}

/* Fails the first allocation, then the second, and so on until the call succeeds. */
static void run_past_failures(const trial *test, mrt_mat *output, const fenced *supplied,
                              const mrt_mat *inputs, const mrt_context *context) {
    mrt_allocator *guard = context->workspace_allocator;
    for (size_t nth = 1;; nth++) {
        ASSERT_OK(mrt_guard_fail_at(guard, nth));
        uintptr_t stack = paint_stack();
        mrt_status status = test->run(output, inputs, test->options, context);
        require_small_stack(stack, "the op");
        if (status == MRT_OK)
            break;
        ck_assert_msg(status == MRT_ERR_NO_MEMORY, "%s", mrt_last_error());
        ck_assert_uint_eq(mrt_allocator_get_stats(guard).live_blocks, 0);
        if (supplied)
            check_untouched(test, supplied, true);
        else
            ck_assert_ptr_null(output->data);
    }
    ASSERT_OK(mrt_guard_fail_at(guard, 0));
    ck_assert_uint_eq(mrt_allocator_get_stats(guard).live_blocks, supplied ? 0 : 1);
}

/* Each input of the output's shape is tried as the output: shifted by a float, and then as it is. */
static void check_overlap(const trial *test, const mrt_mat *inputs, const mrt_context *context) {
    /* If no input may be the output, the first shows that it is refused. */
    int tried_inputs = test->in_place_inputs > 0 ? test->in_place_inputs : 1;
    /* In a very short plane, the shift could leave the two Mats' elements apart. */
    bool has_long_planes = test->expected.count >= 4 * (size_t)test->expected.extent.at[0];
    for (int i = 0; i < tried_inputs; i++) {
        if (!has_long_planes || !has_shape(&inputs[i], test->expected))
            continue;
        mrt_mat changed[TRIAL_INPUTS];
        memcpy(changed, inputs, sizeof changed);
        fenced copy = fence(test->inputs[i], inputs[i].elempack, true);
        changed[i] = copy.mat;
        mrt_mat shifted = copy.mat;
        shifted.data = copy.memory;
        ASSERT_FAILS(test->run(&shifted, changed, test->options, context), MRT_ERR_ARGUMENT, "overlaps");
        if (i < test->in_place_inputs) {
            ASSERT_OK(test->run(&changed[i], changed, test->options, context));
            check_values(test, &changed[i], &changed[i]);
        } else {
            ASSERT_FAILS(test->run(&changed[i], changed, test->options, context), MRT_ERR_ARGUMENT,
                         "overlaps");
        }
        unfence(&copy);
    }
}

static void check_wrong_output(const trial *test, const fenced *output, const mrt_mat *inputs,
                               const mrt_context *context) {
    mrt_mat wrong = output->mat;
    wrong.w++;
    ASSERT_FAILS(test->run(&wrong, inputs, test->options, context), MRT_ERR_SHAPE, "release it first");
    check_untouched(test, output, true);
}

static int pack_or_random(int pack) { return pack ? pack : (const int[]){1, 4, 8, 16}[random_int(0, 3)]; }

/* A `pack` of 0 gives each Mat a random one. */
static void run_at_packing(const trial *test, int pack, mrt_context context, mrt_thread_pool *pool) {
    fenced held[TRIAL_INPUTS];
    fenced output = fence(test->expected, pack_or_random(pack), false);
    mrt_mat inputs[TRIAL_INPUTS], allocated = {0};
    for (int i = 0; i < TRIAL_INPUTS; i++) {
        held[i] = fence(test->inputs[i], pack_or_random(pack), true);
        inputs[i] = held[i].mat;
    }
    check_wrong_output(test, &output, inputs, &context);
    run_past_failures(test, &output.mat, &output, inputs, &context);
    check_values(test, &output.mat, inputs);
    check_untouched(test, &output, false);
    check_overlap(test, inputs, &context);
    if (pack) {
        context.thread_pool = pool;
        context.pack_output = pack > 1;
        run_past_failures(test, &allocated, NULL, inputs, &context);
        ck_assert(has_shape(&allocated, test->expected) && allocated.elempack == pack);
        check_same_bits(test, &allocated, &output.mat);
        mrt_mat_release(&allocated);
    }
    unfence(&output);
    for (int i = 0; i < TRIAL_INPUTS; i++)
        unfence(&held[i]);
}

static void count_diagnostic(void *count, const char *message) {
    (void)message;
    ++*(int *)count;
}

void run_trial(trial test) {
    int diagnostics = 0; /* the guard allocator reports a write beside a block this way */
    mrt_set_diagnostic_callback(count_diagnostic, &diagnostics);
    mrt_allocator *guard = mrt_guard_create(NULL);
    bool is_large = test.expected.count + test.inputs[0].count > MOST_SERIAL_ELEMENTS;
    mrt_thread_pool *pool = is_large ? create_pool(3) : NULL;
    mrt_context context = {.blob_allocator = guard, .workspace_allocator = guard};
    FOR_EACH_ISA (isa) {
        run_at_packing(&test, 1, context, pool);
        run_at_packing(&test, mrt_native_elempack(), context, pool);
        run_at_packing(&test, 0, context, pool);
    }
    mrt_thread_pool_destroy(pool);
    mrt_allocator_destroy(guard);
    mrt_set_diagnostic_callback(NULL, NULL);
    ck_assert_int_eq(diagnostics, 0);
    tensors_free();
}

tensor_index random_extent(int dims, int round) {
    static const tensor_index large[] = {{{60001}}, {{203, 301}}, {{37, 41, 45}}, {{19, 5, 23, 29}}};
    if (round % LARGE_ROUND == LARGE_ROUND - 1)
        return large[dims - 1];
    tensor_index extent = {{random_int(1, 36)}};
    for (int axis = 1; axis < dims; axis++) {
        /* A row may outrun the widest vector. The axes between are the shorter, the more there are. */
        int longest = axis == dims - 1 ? 19 : 12 - 2 * dims;
        extent.at[axis] = random_int(0, 5) == 0 ? 1 : random_int(2, longest);
    }
    return extent;
}

mrt_activation random_activation(void) {
    mrt_activation_kind kind = (mrt_activation_kind)random_int(MRT_IDENTITY, MRT_GELU_TANH);
    if (kind == MRT_CLIP)
        return (mrt_activation){kind, random_float(-1, 0), random_float(0, 2)};
    return random_int(0, 1) ? (mrt_activation){kind, 0.2F, 0.4F} : (mrt_activation){kind};
}

mrt_mat zeros_mat(int dims, tensor_index extent) {
    tensor array = tensor_zeros(dims, extent);
    mrt_mat mat = {0};
    ASSERT_OK(
        mrt_mat_wrap(&mat, array.values, array.count * sizeof(float), shape_of(dims, extent), MRT_F32, NULL));
    return mat;
}
