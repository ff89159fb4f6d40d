/* A chain must give the bits of its links run one after another, which their own tests compare with the
 * reference. */
#include "tests/support/concurrency.h"
#include "tests/support/expectation.h"
#include "tests/support/placement.h"
#include "tests/support/stack_depth.h"
#include "tests/support/testing.h"

#include <math.h>
#include <matrt/matrt.h>
#include <stdlib.h>

/* A chain that is built link by link, with the result of running each as it is added. */
typedef struct problem {
    mrt_mat input, result;
    int count;
    mrt_chain_link links[MRT_MAX_CHAIN_LINKS];
    mrt_pooling_options poolings[MRT_MAX_CHAIN_LINKS];
    mrt_mat operands[MRT_MAX_CHAIN_LINKS][2];
} problem;

static const mrt_context own_kernels = {.forbid_openblas = true};

static mrt_mat random_mat(mrt_shape shape, int elempack, float limit) {
    float *values = random_floats(shape_elements(shape), -limit, limit);
    mrt_mat dense = {0}, mat = {0};
    mrt_wrap_options gapless = {.cstep = shape.dims > 2 ? shape_elements(shape) / shape.c : 0};
    ASSERT_OK(mrt_mat_wrap(&dense, values, SIZE_MAX, shape, MRT_F32, &gapless));
    ASSERT_OK(mrt_mat_create(&mat, shape, MRT_F32, elempack, NULL));
    ASSERT_OK(mrt_mat_copy(&mat, &dense));
    free(values);
    return mat;
}

static void begin(problem *p, int w, int h, int channels) {
    *p = (problem){.input = random_mat((mrt_shape){3, w, h, 1, channels}, 1, 1)};
    mrt_mat_share(&p->result, &p->input);
}

static void release(problem *p) {
    for (int i = 0; i < p->count; i++) {
        mrt_conv_destroy((mrt_conv *)p->links[i].conv);
        mrt_mat_release(&p->operands[i][0]);
        mrt_mat_release(&p->operands[i][1]);
    }
    mrt_mat_release(&p->input);
    mrt_mat_release(&p->result);
}

static void append(problem *p, mrt_chain_link link, mrt_mat *result) {
    p->links[p->count++] = link;
    mrt_mat_share(&p->result, result);
    mrt_mat_release(result);
}

/* Adds nothing if the algorithm cannot do it, or the kernel does not fit. */
static void add_conv(problem *p, int outputs, mrt_pair kernel, mrt_conv_options options, bool has_residual) {
    int inputs = p->result.c / (options.groups ? options.groups : 1);
    float limit = 2.0F / (float)(kernel.w + kernel.h + inputs / 4.0);
    mrt_mat weights = random_mat((mrt_shape){4, kernel.w, kernel.h, inputs, outputs}, 1, limit);
    mrt_mat bias = random_mat((mrt_shape){1, outputs}, 1, 1);
    options.input_hint = (mrt_pair){p->result.w, p->result.h};
    mrt_conv *conv = mrt_conv_create(&options, &weights, &bias);
    mrt_mat_release(&weights);
    mrt_mat_release(&bias);
    mrt_conv_plan plan;
    if (!conv || mrt_conv_query(conv, &plan, mrt_mat_shape(&p->result), 1, NULL) != MRT_OK) {
        mrt_conv_destroy(conv);
        return;
    }
    mrt_mat *residual = &p->operands[p->count][0], result = {0};
    if (has_residual)
        *residual = random_mat(plan.output_shape, random_elempack(), 1);
    mrt_context packed = {.pack_output = true, .forbid_openblas = true};
    ASSERT_OK(mrt_conv_run_add(conv, &result, &p->result, residual, &packed));
    append(p, (mrt_chain_link){conv, residual}, &result);
}

static void add_random_conv(problem *p) {
    int side = one_in(3) ? 1 : one_in(3) ? random_int(2, 5) : 3;
    mrt_pair kernel = {one_in(6) ? random_int(1, 5) : side, side};
    mrt_conv_options options = {.activation = random_fused_activation()};
    if (one_in(4))
        options.stride = (mrt_pair){random_int(1, 2), random_int(1, 3)};
    if (one_in(6))
        options.dilation = (mrt_pair){random_int(1, 2), random_int(1, 3)};
    if (one_in(3))
        options.pads = (mrt_pads){random_int(0, 2), random_int(0, 2), random_int(0, 9), random_int(0, 9)};
    else
        options.padding = one_in(2) ? MRT_PAD_SAME_UPPER : MRT_PAD_SAME_LOWER;
    int algorithms = 0;
    while (mrt_conv_algorithm_name((mrt_conv_algorithm)algorithms))
        algorithms++;
    if (one_in(2))
        options.algorithm = (mrt_conv_algorithm)random_int(0, algorithms - 1);
    bool is_depthwise = one_in(3);
    options.groups = is_depthwise ? p->result.c : 1;
    add_conv(p, is_depthwise ? p->result.c : random_length(20), kernel, options, one_in(3));
}

static void add_pooling(problem *p, mrt_pooling_options options) {
    p->poolings[p->count] = options;
    mrt_mat result = {0};
    /* An average over a whole plane is summed in another order by itself. */
    if (p->result.h > options.kernel.h && p->result.w >= options.kernel.w) {
        ASSERT_OK(mrt_pooling(&result, &p->result, &options, NULL));
        append(p, (mrt_chain_link){.pooling = &p->poolings[p->count]}, &result);
    }
}

static void add_random_pooling(problem *p) {
    mrt_pair kernel = {random_int(1, 3), random_int(1, 4)};
    add_pooling(p, (mrt_pooling_options){.kind = one_in(2) ? MRT_POOLING_MAX : MRT_POOLING_AVERAGE,
                                         .kernel = kernel,
                                         .stride = {random_int(1, 2), random_int(1, 3)},
                                         .pads = {random_int(0, kernel.w - 1), random_int(0, kernel.w - 1),
                                                  random_int(0, kernel.h - 1), random_int(0, kernel.h - 1)},
                                         .round_up = one_in(2),
                                         .count_padding = one_in(2)});
}

static void add_prelu(problem *p) {
    mrt_mat *slopes = &p->operands[p->count][0], result = {0};
    *slopes = random_mat((mrt_shape){1, one_in(4) ? 1 : p->result.c}, 1, 2);
    ASSERT_OK(mrt_prelu(&result, &p->result, slopes, NULL));
    append(p, (mrt_chain_link){.slopes = slopes}, &result);
}

/* These round no differently on a convolution's weights than on its input. */
static mrt_mat random_powers_of_two(int count) {
    mrt_mat mat = random_mat((mrt_shape){1, count}, 1, 1);
    for (int i = 0; i < count; i++)
        ((float *)mat.data)[i] = ldexpf(one_in(2) ? 1 : -1, random_int(-3, 1));
    return mat;
}

static void add_scale(problem *p) {
    mrt_mat *scale = &p->operands[p->count][0], *bias = &p->operands[p->count][1], result = {0};
    mrt_activation activation = random_fused_activation();
    if (one_in(2))
        *bias = random_mat((mrt_shape){1, p->result.c}, 1, 1);
    if (one_in(2) || (!bias->data && activation.kind == MRT_IDENTITY))
        *scale = random_powers_of_two(p->result.c);
    ASSERT_OK(mrt_scale_bias(&result, &p->result, scale, bias, &activation, NULL));
    append(p, (mrt_chain_link){.scale = scale, .bias = bias, .activation = activation}, &result);
}

static void require_result(const problem *p, const mrt_mat *output) {
    float *got = dense_copy(output), *expected = dense_copy(&p->result);
    require_same_bits(got, expected, mrt_mat_element_count(&p->result), "a chain");
    free(got);
    free(expected);
}

/* In exactly the workspace that the query names, which ends at a guard page. */
static void check_in_workspace(const problem *p, int threads) {
    float *values = dense_copy(&p->input);
    placed_mat input = place(values, mrt_mat_shape(&p->input), random_elempack(), random_placement());
    mrt_context context = {
        .thread_pool = lasting_pool(threads), .pack_output = one_in(2), .forbid_openblas = true};
    mrt_chain_plan plan;
    ASSERT_OK(
        mrt_chain_query(&plan, mrt_mat_shape(&p->input), input.mat.elempack, p->links, p->count, &context));
    ck_assert_uint_eq(shape_elements(plan.output_shape), mrt_mat_element_count(&p->result));
    test_workspace workspace = workspace_create(plan.workspace_bytes);
    context.workspace_allocator = workspace.allocator;
    mrt_mat output = {0};
    uintptr_t painted = paint_stack();
    mrt_status status = mrt_chain(&output, &input.mat, p->links, p->count, &context);
    require_small_stack(painted, "mrt_chain");
    ASSERT_OK(status);
    require_result(p, &output);
    mrt_mat_release(&output);
    workspace_destroy(&workspace);
    unplace(&input);
    free(values);
}

static void check_into_awkward_output(const problem *p) {
    placed_mat output = place(NULL, mrt_mat_shape(&p->result), random_elempack(), random_placement());
    mrt_context context = {.thread_pool = random_pool(), .forbid_openblas = true};
    ASSERT_OK(mrt_chain(&output.mat, &p->input, p->links, p->count, &context));
    require_result(p, &output.mat);
    unplace(&output);
}

static void add_random_links(problem *p, int count) {
    while (p->count < count) {
        switch (random_int(0, 6)) {
        case 0: add_random_pooling(p); break;
        case 1: add_prelu(p); break;
        case 2: add_scale(p); break;
        default: add_random_conv(p); break;
        }
    }
}

START_TEST(small_chains_equal_their_links) {
    FOR_EACH_ISA (isa) {
        for (int round = 0; round < 80; round++) {
            problem p;
            begin(&p, random_length(20), random_length(30), random_length(20));
            add_random_links(&p, random_length(MRT_MAX_CHAIN_LINKS));
            check_in_workspace(&p, random_int(1, 4));
            check_into_awkward_output(&p);
            release(&p);
        }
    }
}
END_TEST

/* Rows so wide that a band has only a few, whatever the cache, and so many that the line buffers are rewound.
 */
START_TEST(chains_of_many_bands_equal_their_links) {
    for (int round = 0; round < 16; round++) {
        problem p;
        begin(&p, random_int(300, 500), random_int(70, 130), random_int(3, 12));
        add_random_links(&p, random_int(2, 5));
        check_in_workspace(&p, 1 + round % 2);
        check_into_awkward_output(&p);
        release(&p);
    }
}
END_TEST

static void build_mobilenet_block(problem *p, int w, int h) {
    enum { NARROW = 8, WIDE = 48 };
    const mrt_activation relu6 = {MRT_CLIP, 0, 6};
    begin(p, w, h, NARROW);
    add_conv(p, WIDE, (mrt_pair){1, 1}, (mrt_conv_options){.activation = relu6}, false);
    add_conv(p, WIDE, (mrt_pair){3, 3},
             (mrt_conv_options){.groups = WIDE, .padding = MRT_PAD_SAME_UPPER, .activation = relu6}, false);
    add_conv(p, NARROW, (mrt_pair){1, 1}, (mrt_conv_options){0}, true);
}

START_TEST(a_tall_map_needs_no_more_workspace_than_a_short_one) {
    problem p;
    build_mobilenet_block(&p, 400, 90);
    check_in_workspace(&p, 1);
    p.links[2].residual = NULL;
    mrt_chain_plan short_plan, tall_plan;
    ASSERT_OK(mrt_chain_query(&short_plan, (mrt_shape){3, 400, 1000, 1, 8}, 1, p.links, 3, NULL));
    ASSERT_OK(mrt_chain_query(&tall_plan, (mrt_shape){3, 400, 9000, 1, 8}, 1, p.links, 3, NULL));
    ck_assert_uint_eq(tall_plan.workspace_bytes, short_plan.workspace_bytes);
    size_t one_whole_map = (size_t)400 * 1000 * 48 * sizeof(float);
    ck_assert_uint_lt(short_plan.workspace_bytes, one_whole_map / 10);
    release(&p);
}
END_TEST

START_TEST(winograd_keeps_its_tiles_across_bands_and_threads) {
    for (mrt_conv_algorithm algorithm = MRT_CONV_WINOGRAD_F2; algorithm <= MRT_CONV_WINOGRAD_F6;
         algorithm++) {
        problem p;
        begin(&p, 330, 101, 8);
        for (int dilation = 1; dilation <= 2; dilation++) {
            mrt_conv_options options = {
                .dilation = {1, dilation}, .padding = MRT_PAD_SAME_UPPER, .algorithm = algorithm};
            add_conv(&p, 9, (mrt_pair){3, 3}, options, false);
        }
        add_pooling(&p, (mrt_pooling_options){.kernel = {3, 3}, .stride = {2, 2}});
        ck_assert_int_eq(p.count, 3);
        for (int threads = 1; threads <= 3; threads++)
            check_in_workspace(&p, threads);
        release(&p);
    }
}
END_TEST

START_TEST(a_squeeze_and_excite_scale_needs_no_line_buffer) {
    FOR_EACH_ISA (isa) {
        for (int outputs = 5; outputs <= 75; outputs += 35) {
            problem p;
            begin(&p, 100, 30, 21);
            mrt_mat *scale = &p.operands[0][0], scaled = {0};
            *scale = random_powers_of_two(21);
            ASSERT_OK(mrt_scale_bias(&scaled, &p.input, scale, NULL, NULL, NULL));
            append(&p, (mrt_chain_link){.scale = scale}, &scaled);
            add_conv(&p, outputs, (mrt_pair){1, 1}, (mrt_conv_options){.algorithm = MRT_CONV_DIRECT}, true);
            check_in_workspace(&p, 2);
            mrt_chain_plan plan;
            ASSERT_OK(mrt_chain_query(&plan, mrt_mat_shape(&p.input), mrt_native_elempack(), p.links, 2,
                                      &(mrt_context){.pack_output = true}));
            ck_assert_uint_lt(plan.workspace_bytes, 20 << 10);
            release(&p);
        }
    }
}
END_TEST

START_TEST(the_last_residual_may_be_the_output) {
    problem p;
    build_mobilenet_block(&p, 200, 40);
    mrt_mat *residual = &p.operands[2][0];
    ASSERT_OK(mrt_chain(residual, &p.input, p.links, 3, &(mrt_context){.thread_pool = lasting_pool(2)}));
    require_result(&p, residual);
    release(&p);
}
END_TEST

START_TEST(bad_links_are_refused_by_their_number) {
    problem p;
    build_mobilenet_block(&p, 6, 5);
    mrt_mat output = {0}, vector = random_mat((mrt_shape){1, 5}, 1, 1);
    const mrt_conv *expand = p.links[0].conv;
    const struct {
        mrt_chain_link link;
        mrt_status status;
        const char *words;
    } cases[] = {
        {{0}, MRT_ERR_ARGUMENT, "chain: links[1]: sets none of"},
        {{expand, .slopes = &vector}, MRT_ERR_ARGUMENT, "chain: links[1]: sets more than one"},
        {{expand}, MRT_ERR_SHAPE, "chain: links[1]: input has 48 channels, but the weights expect 8"},
        {{p.links[1].conv, &p.input}, MRT_ERR_SHAPE, "chain: links[1]: residual is"},
        {{.residual = &p.input, .activation = {MRT_RELU}}, MRT_ERR_ARGUMENT, "only a conv takes one"},
        {{.slopes = &vector}, MRT_ERR_SHAPE, "chain: links[1]: slopes is"},
        {{.bias = &vector}, MRT_ERR_SHAPE, "chain: links[1]: bias is"},
        {{.pooling = &(mrt_pooling_options){.kernel = {2, 9}}},
         MRT_ERR_SHAPE,
         "chain: links[1]: kernel.h is 9"},
        {{.activation = {(mrt_activation_kind)99}}, MRT_ERR_ARGUMENT, "chain: links[1]: "},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        mrt_chain_link links[] = {{expand}, cases[i].link};
        ASSERT_FAILS(mrt_chain(&output, &p.input, links, 2, NULL), cases[i].status, cases[i].words);
        ck_assert_ptr_null(output.data);
    }
    ASSERT_FAILS(mrt_chain(&output, &p.input, NULL, 1, NULL), MRT_ERR_ARGUMENT, "links is NULL");
    ASSERT_FAILS(mrt_chain(&output, &p.input, p.links, 0, NULL), MRT_ERR_ARGUMENT, "count is 0");
    ASSERT_FAILS(mrt_chain(&output, &p.input, p.links, MRT_MAX_CHAIN_LINKS + 1, NULL), MRT_ERR_ARGUMENT,
                 "count is 17");
    ASSERT_FAILS(mrt_chain(&output, &vector, p.links, 3, NULL), MRT_ERR_SHAPE, "must be 3D");
    ASSERT_FAILS(mrt_chain_query(NULL, mrt_mat_shape(&p.input), 1, p.links, 3, NULL), MRT_ERR_ARGUMENT,
                 "plan is NULL");
    mrt_mat_release(&vector);
    release(&p);
}
END_TEST

START_TEST(an_output_that_is_still_to_be_read_is_refused) {
    problem p;
    build_mobilenet_block(&p, 6, 5);
    ASSERT_FAILS(mrt_chain(&p.input, &p.input, p.links, 3, NULL), MRT_ERR_ARGUMENT, "output overlaps input");
    add_prelu(&p);
    ASSERT_FAILS(mrt_chain(&p.operands[2][0], &p.input, p.links, 4, NULL), MRT_ERR_ARGUMENT,
                 "output overlaps a residual");
    release(&p);
}
END_TEST

START_TEST(a_workspace_that_is_too_small_leaves_no_output) {
    problem p;
    build_mobilenet_block(&p, 30, 30);
    test_workspace workspace = workspace_create(1024);
    mrt_context context = own_kernels;
    context.workspace_allocator = workspace.allocator;
    mrt_mat output = {0};
    ASSERT_FAILS(mrt_chain(&output, &p.input, p.links, 3, &context), MRT_ERR_NO_MEMORY,
                 "needs a workspace of");
    ck_assert_ptr_null(output.data);
    workspace_destroy(&workspace);
    release(&p);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, small_chains_equal_their_links);
    tcase_add_test(tests, chains_of_many_bands_equal_their_links);
    tcase_add_test(tests, a_tall_map_needs_no_more_workspace_than_a_short_one);
    tcase_add_test(tests, winograd_keeps_its_tiles_across_bands_and_threads);
    tcase_add_test(tests, a_squeeze_and_excite_scale_needs_no_line_buffer);
    tcase_add_test(tests, the_last_residual_may_be_the_output);
    tcase_add_test(tests, bad_links_are_refused_by_their_number);
    tcase_add_test(tests, an_output_that_is_still_to_be_read_is_refused);
    tcase_add_test(tests, a_workspace_that_is_too_small_leaves_no_output);
}
