/* Layers that the caller supplies. */
#include "tests/model/fixtures.h"

#include <math.h>
#include <stdlib.h>

static mrt_model *load_with(const char *layers, const mrt_custom_layer *custom, mrt_model_options options) {
    options.custom_layers = custom;
    options.custom_layer_count = 1;
    return load_layers(layers, options);
}

/* ---- A warp like RIFE's: each cell reads the image where the flow points, bilinearly ---- */

static float cell(const mrt_mat *mat, int x, int y, int channel) {
    x = x < 0 ? 0 : x < mat->w ? x : mat->w - 1;
    y = y < 0 ? 0 : y < mat->h ? y : mat->h - 1;
    return ((const float *)mrt_mat_row_data(mat, y, 0, channel))[x];
}

static mrt_status warp(const void *state, mrt_mat *outputs, int output_count, const mrt_mat *inputs,
                       int input_count, const mrt_context *context) {
    ck_assert(!state && input_count == 2 && output_count == 1 && context->workspace_allocator);
    const mrt_mat *image = &inputs[0], *flow = &inputs[1];
    ck_assert(mrt_mat_is_dense(image) && mrt_mat_is_dense(flow) && mrt_mat_is_dense(&outputs[0]));
    ck_assert(!mrt_mat_is_writable(image));
    for (int c = 0; c < image->c; c++)
        for (int y = 0; y < image->h; y++)
            for (int x = 0; x < image->w; x++) {
                float from_x = (float)x + cell(flow, x, y, 0), from_y = (float)y + cell(flow, x, y, 1);
                int left = (int)floorf(from_x), top = (int)floorf(from_y);
                float a = from_x - (float)left, b = from_y - (float)top;
                float upper = cell(image, left, top, c) * (1 - a) + cell(image, left + 1, top, c) * a;
                float lower = cell(image, left, top + 1, c) * (1 - a) + cell(image, left + 1, top + 1, c) * a;
                ((float *)mrt_mat_row_data(&outputs[0], y, 0, c))[x] = upper * (1 - b) + lower * b;
            }
    return MRT_OK;
}

#define FEATURES "Convolution c 1 1 x f 0=12 1=1 6=36\n"
#define LAST_LAYER "Convolution d 1 1 w y 0=5 1=1 6=60\n"

/* A flow of half a cell along both axes gives the mean of each 2x2 block, with the edges repeated. */
START_TEST(a_warp_runs_between_packed_layers_at_any_size) {
    const char *warped = FEATURES "Crop k 1 1 x two 9=0, 10=2, 11=0,\nClip h 1 1 two flow 0=0.5 1=0.5\n"
                                  "rife.Warp warp 2 1 f flow w\n" LAST_LAYER;
    const char *pooled = FEATURES "Padding p 1 1 f p 1=1 3=1 4=1\nPooling m 1 1 p w 0=1 1=2\n" LAST_LAYER;
    FOR_EACH_ISA (isa) {
        for (int side = 3; side < 12; side += 4) {
            mrt_mat input = random_mat(shape_3d(side + 2, side, 3)), got = {0}, expected = {0};
            mrt_model *model =
                load_with(warped, &(mrt_custom_layer){"rife.Warp", .run = warp}, (mrt_model_options){0});
            ASSERT_OK(run_and_destroy(model, &got, &input));
            ASSERT_OK(run_and_destroy(load_layers(pooled, (mrt_model_options){0}), &expected, &input));
            assert_close(&got, &expected, 1e-5, "the warp");
            mrt_mat_release(&input);
            mrt_mat_release(&got);
            mrt_mat_release(&expected);
        }
    }
}
END_TEST

/* ---- A layer with parameters and weights, whose outputs are those ---- */

typedef struct table_layer {
    int *live;
    mrt_mat weights;
    float numbers[3];
} table_layer;

static mrt_status create_table(void **state, mrt_layer *layer) {
    int count = 0;
    table_layer table = {*state};
    ck_assert_int_eq(mrt_layer_ints(layer, &count, 1, "0"), 1);
    ck_assert_int_eq(mrt_layer_ints(layer, NULL, 0, "7") + mrt_layer_floats(layer, NULL, 0, "zero"), 0);
    ck_assert_int_eq(mrt_layer_floats(layer, table.numbers, 2, "1"), 3);
    ck_assert_str_eq(mrt_layer_text(layer, "2"), "word");
    ck_assert_ptr_null(mrt_layer_text(layer, "0"));
    mrt_status status = mrt_layer_read_weights(layer, &table.weights, count, true);
    if (status != MRT_OK)
        return status;
    ++*table.live;
    *state = memcpy(malloc(sizeof table), &table, sizeof table);
    return MRT_OK;
}

static void destroy_table(void *state) {
    table_layer *table = state;
    --*table->live;
    mrt_mat_release(&table->weights);
    free(table);
}

static mrt_status table_shapes(const void *state, mrt_tensor_shape *outputs, int output_count,
                               const mrt_tensor_shape *inputs, int input_count) {
    ck_assert(output_count == 2 && input_count == 1 && inputs[0].rank == outputs[1].rank);
    outputs[0] = (mrt_tensor_shape){1, {((const table_layer *)state)->weights.w}};
    outputs[1] = (mrt_tensor_shape){1, {3}};
    return MRT_OK;
}

static mrt_status run_table(const void *state, mrt_mat *outputs, int output_count, const mrt_mat *inputs,
                            int input_count, const mrt_context *context) {
    (void)output_count, (void)inputs, (void)input_count, (void)context;
    const table_layer *table = state;
    memcpy(outputs[1].data, table->numbers, sizeof table->numbers);
    return mrt_mat_copy(&outputs[0], &table->weights);
}

START_TEST(a_layer_reads_its_parameters_and_weights_and_is_destroyed_with_the_model) {
    const char *layers =
        "Table t 1 2 x a b 0=2 1=0.5,1.5,9.0 2=word\nConcat j 2 1 a b c\nScale s 1 1 c y 0=5\n";
    const float weights[] = {0, 3, 4, 2, 2, 2, 2, 2};
    int live = 0;
    const mrt_custom_layer table = {"Table", &live, create_table, table_shapes, run_table, destroy_table};
    mrt_model *model =
        load_with(layers, &table, (mrt_model_options){.weights = weights, .weight_bytes = sizeof weights});
    ck_assert_int_eq(live, 1);
    mrt_mat input = counting_mat(shape_1d(1)), output = {0};
    ASSERT_OK(run_and_destroy(model, &output, &input));
    ASSERT_BYTES(output.data, (float[]){6, 8, 1, 3, 0}, 5 * sizeof(float));
    ck_assert_int_eq(live, 0);

    /* Cut short in the custom layer, and then after it. */
    for (size_t bytes = 8; bytes <= 16; bytes += 8) {
        ck_assert_ptr_null(
            load_with(layers, &table, (mrt_model_options){.weights = weights, .weight_bytes = bytes}));
        ASSERT_FAILS(mrt_last_status(), MRT_ERR_FORMAT,
                     bytes == 8 ? "its create callback failed: the weight data ends" : "Scale 's'");
        ck_assert_int_eq(live, 0);
    }
    mrt_mat_release(&input);
    mrt_mat_release(&output);
}
END_TEST

/* ---- Callbacks that go wrong ---- */

typedef enum mistake { FAILS, LIBRARY_CALL_FAILS, REPLACES_OUTPUT, BAD_SHAPE } mistake;

static mrt_status shapes_with_mistake(const void *state, mrt_tensor_shape *outputs, int output_count,
                                      const mrt_tensor_shape *inputs, int input_count) {
    (void)output_count, (void)inputs, (void)input_count;
    if (*(const mistake *)state == BAD_SHAPE)
        outputs[0].extents[0] = -2;
    return MRT_OK;
}

static mrt_status run_with_mistake(const void *state, mrt_mat *outputs, int output_count,
                                   const mrt_mat *inputs, int input_count, const mrt_context *context) {
    (void)output_count, (void)input_count;
    switch (*(const mistake *)state) {
    case LIBRARY_CALL_FAILS: return mrt_softmax(outputs, inputs, 7, context);
    case REPLACES_OUTPUT: return mrt_mat_clone(outputs, inputs, NULL);
    default: return MRT_ERR_IO;
    }
}

START_TEST(a_callbacks_mistake_fails_the_run_and_names_the_layer) {
    static const char *const messages[] = {
        "line 4: ReLU 'mine': its run callback failed: input or output failed",
        "its run callback failed: softmax", "must write into it", "a negative extent"};
    mrt_mat input = counting_mat(shape_1d(3)), output = {0};
    for (mistake kind = FAILS; kind <= BAD_SHAPE; kind++) {
        const mrt_custom_layer relu = {"ReLU", &kind, .shapes = shapes_with_mistake, .run = run_with_mistake};
        ck_assert_int_ne(
            run_and_destroy(load_with("ReLU mine 1 1 x y\n", &relu, (mrt_model_options){0}), &output, &input),
            MRT_OK);
        ASSERT_MESSAGE(messages[kind]);
    }
    mrt_mat_release(&input);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, a_warp_runs_between_packed_layers_at_any_size);
    tcase_add_test(tests, a_layer_reads_its_parameters_and_weights_and_is_destroyed_with_the_model);
    tcase_add_test(tests, a_callbacks_mistake_fails_the_run_and_names_the_layer);
}
