/* Take, convolution and its transpose, given f16 or bf16. Widening is exact, so each must give the very bits
 * that it gives for the same values in f32, which the tests of those ops hold to plain references. */
#include "tests/support/concurrency.h"
#include "tests/support/expectation.h"
#include "tests/support/placement.h"
#include "tests/support/testing.h"

#include <matrt/allocators.h>
#include <matrt/deconv.h>
#include <matrt/indexing.h>
#include <stdlib.h>

/* The same values in two types. */
typedef struct twins {
    mrt_mat narrow, wide;
} twins;

static twins random_twins(mrt_shape shape, mrt_dtype dtype) {
    twins made = {{0}};
    float *values = random_floats(shape_elements(shape), -1, 1);
    ASSERT_OK(mrt_mat_import(&made.wide, values, SIZE_MAX, shape, MRT_F32, MRT_CHW, NULL));
    free(values);
    ASSERT_OK(mrt_mat_cast(&made.narrow, &made.wide, dtype, NULL));
    ASSERT_OK(mrt_mat_cast(&made.wide, &made.narrow, MRT_F32, NULL));
    ASSERT_OK(mrt_mat_pack(&made.narrow, &made.narrow, random_elempack(), NULL));
    return made;
}

static void release_twins(twins *pair) {
    mrt_mat_release(&pair->narrow);
    mrt_mat_release(&pair->wide);
}

static void require_same_mats(const mrt_mat *got, const mrt_mat *expected, const char *description) {
    float *got_values = dense_copy(got), *expected_values = dense_copy(expected);
    ck_assert_uint_eq(mrt_mat_element_count(got), mrt_mat_element_count(expected));
    require_same_bits(got_values, expected_values, mrt_mat_element_count(expected), description);
    free(got_values), free(expected_values);
}

static mrt_dtype random_half_type(void) { return one_in(2) ? MRT_F16 : MRT_BF16; }

START_TEST(take_widens_into_an_f32_output_and_otherwise_keeps_the_type) {
    mrt_allocator *guard = mrt_guard_create(NULL);
    for (int round = 0; round < 120; round++) {
        mrt_shape shape = {round % 3 + 1, random_length(round % 20 == 1 ? 3000 : 50), 1, 1, 1};
        shape.h = shape.dims > 1 ? random_length(30) : 1;
        shape.c = shape.dims > 2 ? random_length(20) : 1;
        int axis = one_in(2) ? 0 : shape.dims - 1;
        int extent = axis == shape.dims - 1 ? shape.w : shape.dims == 2 ? shape.h : shape.c;
        twins table = random_twins(shape, random_half_type());
        int32_t numbers[60];
        for (size_t i = 0; i < 60; i++)
            numbers[i] = random_int(-extent, extent - 1);
        mrt_mat indices = {0}, expected = {0}, kept = {0};
        mrt_shape list = one_in(2) ? (mrt_shape){1, random_length(60)} : (mrt_shape){2, 5, random_length(12)};
        ASSERT_OK(mrt_mat_wrap(&indices, numbers, sizeof numbers, list, MRT_I32, NULL));
        ASSERT_OK(mrt_mat_pack(&indices, &indices, random_elempack(), NULL));
        ASSERT_OK(mrt_take(&expected, &table.wide, &indices, axis, NULL));
        ASSERT_OK(mrt_take(&kept, &table.narrow, &indices, axis, NULL));
        ck_assert_int_eq(kept.dtype, table.narrow.dtype);
        FOR_EACH_ISA (isa) {
            placed_mat output = place(NULL, mrt_mat_shape(&expected), random_elempack(), random_placement());
            mrt_context context = {.workspace_allocator = guard, .thread_pool = random_pool()};
            for (size_t nth = 1;; nth++) {
                mrt_guard_fail_at(guard, nth);
                mrt_status status = mrt_take(&output.mat, &table.narrow, &indices, axis, &context);
                if (status == MRT_OK)
                    break;
                ck_assert(status == MRT_ERR_NO_MEMORY && is_untouched(output.mat.data));
            }
            require_same_mats(&output.mat, &expected, "take");
            unplace(&output);
        }
        mrt_mat_release(&indices), mrt_mat_release(&expected), mrt_mat_release(&kept);
        release_twins(&table);
    }
    ck_assert_uint_eq(mrt_allocator_get_stats(guard).live_blocks, 0);
    mrt_allocator_destroy(guard);
}
END_TEST

typedef struct layer {
    bool is_transposed;
    int stride, groups;
    mrt_mat input;
} layer;

static mrt_status create_and_run(const layer *l, mrt_mat *output, const mrt_mat *weights, const mrt_mat *bias,
                                 mrt_allocator *allocator) {
    mrt_pair stride = {l->stride, l->stride};
    mrt_status status;
    if (l->is_transposed) {
        mrt_deconv_options options = {.stride = stride, .groups = l->groups, .allocator = allocator};
        mrt_deconv *deconv = mrt_deconv_create(&options, weights, bias);
        status = deconv ? mrt_deconv_run(deconv, output, &l->input, NULL) : mrt_last_status();
        mrt_deconv_destroy(deconv);
    } else {
        mrt_conv_options options = {.stride = stride, .groups = l->groups, .allocator = allocator};
        mrt_conv *conv = mrt_conv_create(&options, weights, bias);
        status = conv ? mrt_conv_run(conv, output, &l->input, NULL) : mrt_last_status();
        mrt_conv_destroy(conv);
    }
    return status;
}

START_TEST(convolutions_take_half_floats_and_survive_each_failed_allocation) {
    mrt_allocator *guard = mrt_guard_create(NULL);
    for (int round = 0; round < 40; round++) {
        layer l = {.is_transposed = round % 2, .stride = random_int(1, 2), .groups = one_in(3) ? 3 : 1};
        int inputs = l.groups * random_length(20), outputs = l.groups * random_length(20);
        int outer = l.is_transposed ? inputs : outputs;
        int inner = (l.is_transposed ? outputs : inputs) / l.groups;
        int side = random_int(1, 3);
        mrt_dtype dtype = random_half_type();
        twins weights = random_twins(one_in(4) ? (mrt_shape){3, side, inner, 1, outer}
                                               : (mrt_shape){4, side, side, inner, outer},
                                     dtype);
        twins bias = random_twins((mrt_shape){1, outputs, 1, 1, 1}, dtype);
        twins input = random_twins((mrt_shape){3, 7, weights.wide.dims == 3 ? 1 : 5, 1, inputs}, dtype);
        l.input = input.wide;
        FOR_EACH_ISA (isa) {
            mrt_mat expected = {0}, got = {0};
            ASSERT_OK(create_and_run(&l, &expected, &weights.wide, &bias.wide, NULL));
            for (size_t nth = 1; !got.data; nth++) {
                mrt_guard_fail_at(guard, nth);
                mrt_status status = create_and_run(&l, &got, &weights.narrow, &bias.narrow, guard);
                ck_assert_msg(status == MRT_OK || status == MRT_ERR_NO_MEMORY, "%s", mrt_last_error());
                ck_assert_uint_eq(mrt_allocator_get_stats(guard).live_blocks, 0);
            }
            require_same_mats(&got, &expected, l.is_transposed ? "deconv" : "conv");
            mrt_mat_release(&expected), mrt_mat_release(&got);
        }
        release_twins(&weights), release_twins(&bias), release_twins(&input);
    }
    mrt_allocator_destroy(guard);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, take_widens_into_an_f32_output_and_otherwise_keeps_the_type);
    tcase_add_test(tests, convolutions_take_half_floats_and_survive_each_failed_allocation);
}
