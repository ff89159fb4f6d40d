/* What holds for all ops alike. Each runs in unusual surroundings, and must give the bits of a plain run,
 * which the other programs compare with the reference. */
#include "tests/support/concurrency.h"
#include "tests/support/expectation.h"
#include "tests/support/float_traps.h"
#include "tests/support/placement.h"
#include "tests/support/testing.h"

#include <fenv.h>
#include <matrt/matrt.h>
#include <stdlib.h>
#include <sys/mman.h>

enum { SIDE = 9, CHANNELS = 18 };
static const mrt_shape input_shape = {3, SIDE, SIDE, 1, CHANNELS};

/* The first ones are conv's algorithms. */
typedef enum subject {
    DECONV = MRT_CONV_STRASSEN + 1,
    GEMM,
    LINEAR,
    ACTIVATE,
    PRELU,
    BINARY,
    SCALE_BIAS,
    BATCH_NORM,
    LAYER_NORM,
    GROUP_NORM,
    LRN_ACROSS,
    LRN_WITHIN,
    SOFTMAX_ACROSS,
    SOFTMAX_ROWS,
    LOG_SOFTMAX,
    L2_NORMALIZE,
    RMS_NORM,
    UNARY,
    POWER,
    SELECT,
    REDUCE_CHANNELS,
    REDUCE_ALL,
    ARGMAX,
    TOP_K,
    CUMULATIVE_SUM,
    MAX_POOLING,
    ADAPTIVE_POOLING,
    GLOBAL_POOLING,
    RESIZE,
    CONCAT,
    CROP,
    PAD,
    PERMUTE,
    SHUFFLE,
    ATTENTION_BY_PANELS,
    ATTENTION_BY_ROWS,
    CACHE_APPEND,
    ROTARY,
    LSTM,
    GRU,
    TAKE_CHANNELS,
    TAKE_COLUMNS,
    STRIDED_SLICE,
    FLIP,
    TILE,
    DEPTH_TO_SPACE,
    SPACE_TO_DEPTH,
    BICUBIC_RESIZE,
    GRID_SAMPLE,
    SUPPRESSION,
    SUBJECT_COUNT
} subject;

/* The same positive numbers at every call. */
static mrt_mat constants(mrt_shape shape) {
    static float values[CHANNELS * CHANNELS * 9];
    for (size_t i = 0; i < shape_elements(shape); i++)
        values[i] = (float)(i * 7 % 11 + 1) / 64;
    mrt_mat mat = {0};
    ASSERT_OK(
        mrt_mat_wrap(&mat, values, sizeof values, shape, MRT_F32,
                     &(mrt_wrap_options){.cstep = shape.dims > 2 ? shape_elements(shape) / shape.c : 0}));
    return mat;
}

static mrt_status run_conv(mrt_conv_algorithm algorithm, mrt_mat *y, const mrt_mat *x,
                           const mrt_context *context) {
    int depth = algorithm == MRT_CONV_DEPTHWISE ? 1 : algorithm == MRT_CONV_GROUPED ? 2 : CHANNELS;
    mrt_mat weights = constants((mrt_shape){4, 3, 3, depth, CHANNELS});
    mrt_conv *conv = mrt_conv_create(&(mrt_conv_options){.groups = CHANNELS / depth,
                                                         .padding = MRT_PAD_SAME_UPPER,
                                                         .activation = {MRT_SWISH},
                                                         .algorithm = algorithm},
                                     &weights, NULL);
    mrt_status status = mrt_conv_run_add(conv, y, x, x, context);
    mrt_conv_destroy(conv);
    return status;
}

static mrt_status run_deconv(mrt_mat *y, const mrt_mat *x, const mrt_context *context) {
    mrt_mat weights = constants((mrt_shape){4, 3, 3, CHANNELS, CHANNELS});
    mrt_deconv *deconv = mrt_deconv_create(&(mrt_deconv_options){.stride = {2, 2}}, &weights, NULL);
    mrt_status status = mrt_deconv_run(deconv, y, x, context);
    mrt_deconv_destroy(deconv);
    return status;
}

static mrt_status run_linear(mrt_mat *y, const mrt_mat *x, const mrt_context *context) {
    mrt_mat weights = constants((mrt_shape){2, SIDE, 5});
    mrt_linear *linear = mrt_linear_create(NULL, &weights, NULL);
    mrt_status status = mrt_linear_run(linear, y, x, context);
    mrt_linear_destroy(linear);
    return status;
}

static mrt_status run_select(mrt_mat *y, const mrt_mat *x, const mrt_context *context) {
    mrt_mat mask = {0}, other = constants((mrt_shape){1, SIDE});
    ASSERT_OK(mrt_compare_scalar(&mask, x, 1, MRT_LESS, context));
    mrt_status status = mrt_select(y, &mask, x, &other, context);
    mrt_mat_release(&mask);
    return status;
}

static mrt_status run_argmax(mrt_mat *y, const mrt_mat *x, const mrt_context *context) {
    mrt_mat indices = {0};
    ASSERT_OK(mrt_argmax(&indices, x, 0, NULL, context));
    mrt_status status = mrt_mat_cast(y, &indices, MRT_F32, NULL);
    mrt_mat_release(&indices);
    return status;
}

/* The channels are heads. A single key head gives it all their rows, which is enough for panels. */
static mrt_status run_attention(bool by_panels, mrt_mat *y, const mrt_mat *x, const mrt_context *context) {
    mrt_mat shared = constants((mrt_shape){3, SIDE, SIDE, 1, 1}), one_query = {0};
    const mrt_attention_options causal = {.causal = true};
    if (by_panels)
        return mrt_attention(y, x, &shared, &shared, &causal, context);
    ASSERT_OK(mrt_mat_rows(&one_query, x, 0, 1));
    mrt_status status = mrt_attention(y, &one_query, x, x, NULL, context);
    mrt_mat_release(&one_query);
    return status;
}

static mrt_status run_cache_append(mrt_mat *y, const mrt_mat *x, const mrt_context *context) {
    if (!y->data)
        ASSERT_OK(mrt_mat_create_3d(y, SIDE, SIDE + 2, CHANNELS, MRT_F32, context->blob_allocator));
    ASSERT_OK(mrt_mat_fill(y, 0));
    return mrt_cache_append(y, x, 1, NULL, context);
}

static mrt_status run_rotary(mrt_mat *y, const mrt_mat *x, const mrt_context *context) {
    enum { PAIRS = SIDE / 2 };
    mrt_mat table = constants((mrt_shape){2, PAIRS, SIDE});
    return mrt_rotary_embed(y, x, &table, &table, &(mrt_rotary_options){.rotary_size = 2 * PAIRS}, context);
}

static mrt_status run_recurrent(mrt_cell cell, mrt_mat *y, const mrt_mat *x, const mrt_context *context) {
    enum { UNITS = 5, DIRECTIONS = 2 };
    int rows = UNITS * (cell == MRT_CELL_LSTM ? 4 : 3);
    mrt_mat input = constants((mrt_shape){3, SIDE, rows, 1, DIRECTIONS});
    mrt_mat hidden = constants((mrt_shape){3, UNITS, rows, 1, DIRECTIONS});
    mrt_recurrent *layer = mrt_recurrent_create(&(mrt_recurrent_options){cell, MRT_BIDIRECTIONAL},
                                                &(mrt_recurrent_weights){&input, &hidden});
    mrt_status status = mrt_recurrent_run(layer, y, NULL, x, NULL, context);
    mrt_recurrent_destroy(layer);
    return status;
}

static mrt_status run_take(int axis, mrt_mat *y, const mrt_mat *x, const mrt_context *context) {
    static const int32_t values[] = {8, -1, 0, 3, 3, -9, 5, 1, 7, 2, -2, 6, 4, 0, 8, -5, 1};
    mrt_mat indices = {0};
    ASSERT_OK(mrt_mat_wrap_const(&indices, values, sizeof values,
                                 (mrt_shape){1, sizeof values / sizeof *values}, MRT_I32, NULL));
    return mrt_take(y, x, &indices, axis, context);
}

static mrt_status run_grid_sample(mrt_mat *y, const mrt_mat *x, const mrt_context *context) {
    mrt_mat grid = constants((mrt_shape){3, 2, 7, 1, 5});
    return mrt_grid_sample(y, x, &grid, NULL, context);
}

/* Each channel of the input gives a box. The result is the numbers of those that are kept. */
static mrt_status run_suppression(mrt_mat *y, const mrt_mat *x, const mrt_context *context) {
    mrt_mat boxes = {0}, scores = constants((mrt_shape){1, CHANNELS}), numbers = {0};
    ASSERT_OK(mrt_crop(&boxes, x, (mrt_offsets){0}, (mrt_offsets){4, 1}, NULL));
    ASSERT_OK(mrt_mat_reshape(&boxes, &boxes, (mrt_shape){2, 4, CHANNELS}, NULL));
    int32_t kept[CHANNELS];
    int count;
    ASSERT_OK(mrt_non_max_suppression(kept, CHANNELS, &count, &boxes, &scores, NULL,
                                      &(mrt_suppression_options){.iou_threshold = 0.1F}, context));
    mrt_mat_release(&boxes);
    ASSERT_OK(mrt_mat_wrap_const(&numbers, kept, sizeof kept, (mrt_shape){1, count}, MRT_I32, NULL));
    return mrt_mat_cast(y, &numbers, MRT_F32, NULL);
}

static mrt_status run(subject op, mrt_mat *y, const mrt_mat *x, mrt_context context) {
    const mrt_context *c = &context;
    const mrt_mat each = constants((mrt_shape){1, CHANNELS});
    switch (op) {
    case DECONV: return run_deconv(y, x, c);
    case GEMM: return mrt_gemm(y, 1, x, x, 0, NULL, c);
    case LINEAR: return run_linear(y, x, c);
    case ACTIVATE: return mrt_activate(y, x, &(mrt_activation){MRT_GELU}, c);
    case PRELU: return mrt_prelu(y, x, &each, c);
    case BINARY: return mrt_binary(y, x, x, MRT_DIVIDE, NULL, c);
    case SCALE_BIAS: return mrt_scale_bias(y, x, &each, &each, NULL, c);
    case BATCH_NORM: return mrt_batch_norm(y, x, &(mrt_batch_norm_weights){&each, &each}, 0, NULL, c);
    case LAYER_NORM: return mrt_layer_norm(y, x, NULL, NULL, 0, 1e-5F, c);
    case GROUP_NORM: return mrt_group_norm(y, x, &each, &each, 3, 1e-5F, NULL, c);
    case LRN_ACROSS: return mrt_lrn(y, x, MRT_LRN_ACROSS_CHANNELS, 5, 1, 0.75F, 1, c);
    case LRN_WITHIN: return mrt_lrn(y, x, MRT_LRN_WITHIN_CHANNEL, 3, 1, 0.6F, 1, c);
    case SOFTMAX_ACROSS: return mrt_softmax(y, x, 0, c);
    case SOFTMAX_ROWS: return mrt_softmax(y, x, -1, c);
    case LOG_SOFTMAX: return mrt_log_softmax(y, x, 0, c);
    case L2_NORMALIZE: return mrt_l2_normalize(y, x, 1, 0, c);
    case RMS_NORM: return mrt_rms_norm(y, x, NULL, -1, 0, c);
    case UNARY: return mrt_unary(y, x, MRT_SIN, c);
    case POWER: return mrt_binary(y, x, x, MRT_POWER, NULL, c);
    case SELECT: return run_select(y, x, c);
    case REDUCE_CHANNELS: return mrt_reduce(y, x, MRT_REDUCE_LOG_SUM_EXP, (int[]){0}, 1, true, c);
    case REDUCE_ALL: return mrt_reduce(y, x, MRT_REDUCE_MEAN, NULL, 0, false, c);
    case ARGMAX: return run_argmax(y, x, c);
    case TOP_K: return mrt_top_k(y, NULL, x, 17, 0, MRT_LARGEST_FIRST, c);
    case CUMULATIVE_SUM: return mrt_cumulative_sum(y, x, -1, NULL, c);
    case MAX_POOLING: return mrt_pooling(y, x, &(mrt_pooling_options){.kernel = {3, 3}, .stride = {2, 2}}, c);
    case ADAPTIVE_POOLING: return mrt_adaptive_pooling(y, x, MRT_POOLING_AVERAGE, (mrt_pair){4, 2}, c);
    case GLOBAL_POOLING: return mrt_global_pooling(y, x, MRT_POOLING_AVERAGE, c);
    case RESIZE: return mrt_resize(y, x, &(mrt_resize_options){MRT_RESIZE_BILINEAR, {13, 5}}, c);
    case CONCAT: return mrt_concat(y, (mrt_mat[]){*x, *x}, 2, 1, c);
    case CROP: return mrt_crop(y, x, (mrt_offsets){1, 2, 0, 1}, (mrt_offsets){0}, c);
    case PAD: return mrt_pad(y, x, &(mrt_pad_options){{1, 2, 0, 1}, {2}, MRT_BORDER_MIRROR}, c);
    case PERMUTE: return mrt_permute(y, x, (int[]){2, 0, 1}, c);
    case SHUFFLE: return mrt_channel_shuffle(y, x, 3, c);
    case ATTENTION_BY_PANELS: return run_attention(true, y, x, c);
    case ATTENTION_BY_ROWS: return run_attention(false, y, x, c);
    case CACHE_APPEND: return run_cache_append(y, x, c);
    case ROTARY: return run_rotary(y, x, c);
    case LSTM: return run_recurrent(MRT_CELL_LSTM, y, x, c);
    case GRU: return run_recurrent(MRT_CELL_GRU, y, x, c);
    case TAKE_CHANNELS: return run_take(0, y, x, c);
    case TAKE_COLUMNS: return run_take(2, y, x, c);
    case STRIDED_SLICE:
        return mrt_strided_slice(y, x, (mrt_axis_range[]){{1}, {.step = 2}, {-1, .step = -1}}, c);
    case FLIP: return mrt_flip(y, x, NULL, 0, c);
    case TILE: return mrt_tile(y, x, (int[]){2, 1, 2}, c);
    case DEPTH_TO_SPACE: return mrt_depth_to_space(y, x, 3, MRT_BLOCKS_CRD, c);
    case SPACE_TO_DEPTH: return mrt_space_to_depth(y, x, 3, MRT_BLOCKS_DCR, c);
    case BICUBIC_RESIZE: return mrt_resize(y, x, &(mrt_resize_options){MRT_RESIZE_BICUBIC, {13, 5}}, c);
    case GRID_SAMPLE: return run_grid_sample(y, x, c);
    case SUPPRESSION: return run_suppression(y, x, c);
    default: return run_conv((mrt_conv_algorithm)op, y, x, c);
    }
}

/* Makes `output` from `input` in some unusual way. `plain` is what it should come to. */
typedef void (*unusual_run)(subject op, mrt_mat *output, mrt_mat *input, const mrt_mat *plain);

static void compare_with_plain_runs(subject op, unusual_run unusual) {
    float *values = random_floats(shape_elements(input_shape), 0.5F, 2);
    FOR_EACH_ISA (isa)
        for (int packed = 0; packed < 2; packed++) {
            placed_mat input = place(values, input_shape, packed ? mrt_native_elempack() : 1, OWNED);
            mrt_mat plain = {0}, output = {0};
            ASSERT_OK(run(op, &plain, &input.mat, (mrt_context){.pack_output = packed}));
            unusual(op, &output, &input.mat, &plain);
            float *got = dense_copy(&output), *expected = dense_copy(&plain);
            require_same_bits(got, expected, mrt_mat_element_count(&plain), packed ? "packed" : "unpacked");
            free(got);
            free(expected);
            mrt_mat_release(&plain);
            mrt_mat_release(&output);
            unplace(&input);
        }
    free(values);
}

static void run_under_the_guard(subject op, mrt_mat *output, mrt_mat *input, const mrt_mat *plain) {
    test_workspace workspace = workspace_create_unlimited();
    mrt_allocator *blobs = mrt_guard_create(NULL);
    ASSERT_OK(run(op, output, input,
                  (mrt_context){blobs, workspace.allocator, lasting_pool(3), plain->elempack > 1}));
    workspace_destroy(&workspace);
    mrt_allocator_destroy(blobs);
}

START_TEST(outputs_and_scratch_may_come_from_the_guard_allocator) {
    compare_with_plain_runs(_i, run_under_the_guard);
}
END_TEST

/* A program that hunts for its own NaNs turns these on. Spare lanes hold what would spring each of them. */
static void run_with_traps(subject op, mrt_mat *output, mrt_mat *input, const mrt_mat *plain) {
    const uint32_t spares[] = {0x7F800001, 0x7F7FFFFF, 0}; /* a signalling NaN, the largest float, and zero */
    size_t pack = input->elempack, used = CHANNELS % pack;
    float *last_plane = (float *)input->data + CHANNELS / pack * input->cstep * pack;
    for (size_t i = 0; used && i < (size_t)SIDE * SIDE * pack; i++)
        if (i % pack >= used)
            memcpy(last_plane + i, &spares[i % 3], sizeof(float));
    feclearexcept(FE_ALL_EXCEPT);
    int traps = start_traps();
    mrt_mat halves = {0};
    ASSERT_OK(run(op, output, input, (mrt_context){.pack_output = plain->elempack > 1}));
    ASSERT_OK(mrt_mat_cast(&halves, input, MRT_F16, NULL));
    ck_assert_int_eq(stop_traps(), traps);
    mrt_mat_release(&halves);
}

START_TEST(spare_lanes_never_spring_the_callers_floating_point_traps) {
    compare_with_plain_runs(_i, run_with_traps);
}
END_TEST

typedef struct sparse_mat {
    mrt_mat mat;
    void *mapping;
    size_t bytes;
} sparse_mat;

/* Like `model`, but with its last plane 2^32 floats after its first. Only the planes can be touched. */
static sparse_mat spread_out(const mrt_mat *model) {
    const size_t unit = 1 << 16; /* a whole number of pages on any system */
    size_t planes = mrt_mat_plane_count(model), step = ((size_t)4 << 32) / (planes - 1) / unit * unit + unit;
    sparse_mat sparse = {.bytes = (planes - 1) * step + unit};
    sparse.mapping = mmap(NULL, sparse.bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    ck_assert_ptr_ne(sparse.mapping, MAP_FAILED);
    for (size_t plane = 0; plane < planes; plane++)
        ck_assert_int_eq(mprotect((char *)sparse.mapping + plane * step, unit, PROT_READ | PROT_WRITE), 0);
    ASSERT_OK(
        mrt_mat_wrap(&sparse.mat, sparse.mapping, sparse.bytes, mrt_mat_shape(model), MRT_F32,
                     &(mrt_wrap_options){.cstep = step / model->elemsize, .elempack = model->elempack}));
    return sparse;
}

static void run_spread_out(subject op, mrt_mat *output, mrt_mat *input, const mrt_mat *plain) {
    bool has_planes = plain->dims > 2 && mrt_mat_plane_count(plain) > 1;
    sparse_mat from = spread_out(input), to = has_planes ? spread_out(plain) : (sparse_mat){0};
    ASSERT_OK(mrt_mat_copy(&from.mat, input));
    ASSERT_OK(run(op, &to.mat, &from.mat, (mrt_context){.pack_output = plain->elempack > 1}));
    ASSERT_OK(mrt_mat_clone(output, &to.mat, NULL));
    mrt_mat_release(&to.mat);
    munmap(from.mapping, from.bytes);
    if (to.mapping)
        munmap(to.mapping, to.bytes);
}

START_TEST(operands_may_span_sixteen_gibibytes) {
    if (SIZE_MAX == UINT32_MAX)
        skip_test("addresses have 32 bits");
    compare_with_plain_runs(_i, run_spread_out);
}
END_TEST

START_TEST(the_subjects_include_the_last_conv_algorithm) {
    ck_assert_ptr_null(mrt_conv_algorithm_name((mrt_conv_algorithm)DECONV));
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, the_subjects_include_the_last_conv_algorithm);
    tcase_add_loop_test(tests, outputs_and_scratch_may_come_from_the_guard_allocator, 0, SUBJECT_COUNT);
    tcase_add_loop_test(tests, spare_lanes_never_spring_the_callers_floating_point_traps, 0, SUBJECT_COUNT);
    tcase_add_loop_test(tests, operands_may_span_sixteen_gibibytes, 0, SUBJECT_COUNT);
}
