/* The steps that every op shares. */
#include "ops/call.h"
#include "tests/support/concurrency.h"
#include "tests/support/expectation.h"
#include "tests/support/placement.h"
#include "tests/support/testing.h"

#include <matrt/allocators.h>
#include <stdlib.h>

START_TEST(the_context_comes_before_the_threads_own_pool) {
    if (mrt_thread_pool_size(lasting_pool(2)) == 1)
        skip_test("this build has no threads");
    mrt_swap_thread_pool(lasting_pool(2));
    op_call call = mrt_op_begin("op", NULL);
    ck_assert_uint_eq(call.threads, 2);
    mrt_op_end(&call, MRT_OK);
    call = mrt_op_begin("op", &(mrt_context){.thread_pool = lasting_pool(3)});
    ck_assert_uint_eq(call.threads, 3);
    ck_assert_uint_eq(mrt_op_threads_for(&call, 0), 1);
    ck_assert_uint_eq(mrt_op_threads_for(&call, SIZE_MAX), 3);
    mrt_op_end(&call, MRT_OK);
    mrt_swap_thread_pool(NULL);
}
END_TEST

START_TEST(a_failed_call_returns_its_scratch_and_the_output_that_it_allocated) {
    mrt_allocator *guard = mrt_guard_create(NULL);
    for (mrt_status status = MRT_OK; status <= MRT_ERR_ARGUMENT; status++) {
        op_call call = mrt_op_begin("op", &(mrt_context){guard, guard, .pack_output = true});
        mrt_mat output = {0};
        ASSERT_OK(mrt_op_prepare_output(&call, &output, (mrt_shape){3, 2, 2, 1, 5}));
        ck_assert_int_eq(output.elempack, mrt_native_elempack());
        void *block;
        for (size_t bytes = 0; bytes <= OP_MAX_SCRATCH_BLOCKS; bytes++) {
            ASSERT_OK(mrt_op_scratch(&call, bytes, &block));
            ck_assert(!block == !bytes);
        }
        ck_assert_int_eq(mrt_op_end(&call, status), status);
        ck_assert_uint_eq(mrt_allocator_get_stats(guard).live_blocks, status == MRT_OK);
        ck_assert(!output.data == (status != MRT_OK));
        mrt_mat_release(&output);
    }
    mrt_allocator_destroy(guard);
}
END_TEST

static void take_foreign_scratch(void *allocator, int index) {
    (void)index;
    op_call call = mrt_op_begin("op", &(mrt_context){.workspace_allocator = allocator});
    void *block;
    ASSERT_FAILS(mrt_op_end(&call, mrt_op_scratch(&call, 100, &block)), MRT_ERR_THREAD, "thread");
}

START_TEST(another_threads_workspace_is_not_taken_for_a_lack_of_memory) {
    mrt_allocator *unlocked = mrt_unlocked_pool_create(NULL);
    mrt_allocator_adopt(unlocked);
    run_on_threads(1, take_foreign_scratch, unlocked);
    mrt_allocator_destroy(unlocked);
}
END_TEST

START_TEST(the_arena_size_serves_a_block_wherever_the_buffer_starts) {
    static char buffer[1024];
    for (size_t start = 0; start < MRT_ALIGNMENT; start++)
        for (size_t bytes = 63; bytes <= 65; bytes++) {
            mrt_allocator *arena = mrt_arena_create(
                &(mrt_arena_options){.buffer = buffer + start, .buffer_bytes = op_arena_bytes(bytes)});
            void *block = mrt_alloc(arena, bytes);
            ck_assert_ptr_nonnull(block);
            ASSERT_OK(mrt_free(arena, block));
            mrt_allocator_destroy(arena);
        }
    ck_assert_uint_eq(op_arena_bytes(SIZE_MAX - 9), SIZE_MAX);
}
END_TEST

START_TEST(a_wrong_shape_is_spelled_out_at_its_own_rank) {
    float data[24];
    mrt_mat mat = mrt_op_borrowed_mat(data, (mrt_shape){4, 1, 2, 3, 4}, 1);
    ASSERT_OK(mrt_op_check_shape("op", "x", &mat, (mrt_shape){4, 1, 2, 3, 4}));
    ASSERT_FAILS(mrt_op_check_shape("op", "x", &mat, (mrt_shape){3, 1, 2, 0, 12}), MRT_ERR_SHAPE,
                 "op: x is w=1 h=2 d=3 c=4, but must be w=1 h=2 c=12");
    mat = mrt_op_borrowed_mat(data, (mrt_shape){2, 24, 1}, 1);
    ASSERT_FAILS(mrt_op_check_optional_vector("op", "x", &mat, 24), MRT_ERR_SHAPE,
                 "is w=24 h=1, but must be w=24");
}
END_TEST

enum { CELLS = 96 };

/* Sets `bit` in the cells that a random wrap over some of them occupies. */
static mrt_mat random_wrap(float *data, int *cells, int bit) {
    int w = random_int(1, 4), channels = random_int(1, 5), step = w + random_int(0, 6),
        start = random_int(0, 30);
    mrt_mat mat = {0};
    ASSERT_OK(mrt_mat_wrap(&mat, data + start, (CELLS - start) * sizeof(float),
                           (mrt_shape){3, w, 1, 1, channels}, MRT_F32, &(mrt_wrap_options){.cstep = step}));
    for (int i = 0; i < w * channels; i++)
        cells[start + i / w * step + i % w] |= bit;
    return mat;
}

START_TEST(overlap_is_refused_exactly_when_a_cell_is_shared) {
    op_call call = mrt_op_begin("op", NULL);
    for (int round = 0; round < 3000; round++) {
        float data[CELLS];
        int cells[CELLS] = {0};
        mrt_mat output = random_wrap(data, cells, 1), input = random_wrap(data, cells, 2);
        bool shared = false;
        for (int i = 0; i < CELLS; i++)
            shared |= cells[i] == 3;
        if ((mrt_op_check_apart(&call, &output, "input", &input) != MRT_OK) != shared)
            ck_abort_msg("round %d", round);
        ASSERT_OK(mrt_op_check_apart_or_same(&call, &output, "input", &output));
    }
    mrt_op_end(&call, MRT_OK);
}
END_TEST

START_TEST(a_threaded_repack_keeps_every_element) {
    const mrt_shape shapes[] = {
        {1, 200003}, {2, 301, 455}, {3, 190, 170, 1, 3}, {3, 7, 7, 1, 2051}, {4, 30, 31, 5, 21}};
    for (int round = 0; round < 30; round++) {
        mrt_shape shape = shapes[round % 5];
        float *values = random_floats(shape_elements(shape), -1, 1);
        int from = random_elempack(), to = random_elempack();
        placed_mat source = place(values, shape, from, random_placement());
        placed_mat target = place(NULL, shape, to, random_placement());
        op_call call = mrt_op_begin("op", &(mrt_context){.thread_pool = random_pool()});
        mrt_op_repack(&call, &target.mat, &source.mat);
        mrt_op_end(&call, MRT_OK);
        float *got = dense_copy(&target.mat);
        require_same_bits(got, values, shape_elements(shape), "the copy");
        free(got), free(values);
        unplace(&source), unplace(&target);
    }
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, the_context_comes_before_the_threads_own_pool);
    tcase_add_test(tests, a_failed_call_returns_its_scratch_and_the_output_that_it_allocated);
    tcase_add_test(tests, another_threads_workspace_is_not_taken_for_a_lack_of_memory);
    tcase_add_test(tests, the_arena_size_serves_a_block_wherever_the_buffer_starts);
    tcase_add_test(tests, a_wrong_shape_is_spelled_out_at_its_own_rank);
    tcase_add_test(tests, overlap_is_refused_exactly_when_a_cell_is_shared);
    tcase_add_test(tests, a_threaded_repack_keeps_every_element);
}
