/* A model's linear layers and tables of embeddings, kept narrow and kept once. */
#include "tests/model/fixtures.h"

#include <math.h>
#include <stdlib.h>

enum { WORDS = 2050, WIDTH = 130, COUNT = WORDS * WIDTH, TOKENS = 6, F16_TAG = 0x01306B47 };

/* What a model takes beside its weights is far less than one byte for each of them. */
enum { SPARE_BYTES = COUNT / 2 };

typedef struct variant {
    bool is_tied, is_transposed, is_f16;
    mrt_weight_type type;
} variant;

/* Each row is whole multiples of 2^-7, of which the largest is 127, so every type holds it exactly. */
static float weight_at(int word, int i) {
    return (float)(i == word % WIDTH ? 127 : (word * 37 + i * (word % 11 + 1)) % 255 - 127) / 128;
}

/* A head that is not tied differs from the table in its very last weight alone. */
static float head_at(variant v, int word, int i) {
    return !v.is_tied && word == WORDS - 1 && i == WIDTH - 1 ? -weight_at(word, i) : weight_at(word, i);
}

static char *write_block(char *to, variant v, bool is_head) {
    mrt_dtype dtype = v.is_f16 ? MRT_F16 : MRT_F32;
    float *values = malloc(COUNT * sizeof(float));
    for (int word = 0; word < WORDS; word++)
        for (int i = 0; i < WIDTH; i++)
            values[is_head && v.is_transposed ? i * WORDS + word : word * WIDTH + i] =
                is_head ? head_at(v, word, i) : weight_at(word, i);
    memcpy(to, &(uint32_t){v.is_f16 ? F16_TAG : 0}, 4);
    ASSERT_OK(mrt_cast_array(to + 4, dtype, values, MRT_F32, COUNT));
    free(values);
    return to + 4 + COUNT * mrt_dtype_size(dtype);
}

/* The weights are at an odd address, and are gone once it returns. */
static mrt_model *load_variant(variant v, mrt_allocator *allocator) {
    char *block = malloc(1 + 2 * (4 + COUNT * sizeof(float)));
    const char *end = write_block(write_block(block + 1, v, false), v, true);
    char layers[256];
    snprintf(layers, sizeof layers,
             "Embed words 1 1 x e 0=%d 1=%d 3=%d\nGemm head 1 1 e y 3=%d 5=1 6=1 8=%d 9=%d 10=-1\n", WIDTH,
             WORDS, COUNT, !v.is_transposed, WORDS, WIDTH);
    mrt_model *model = load_layers(layers, (mrt_model_options){.weights = block + 1,
                                                               .weight_bytes = (size_t)(end - block - 1),
                                                               .allocator = allocator,
                                                               .weight_type = v.type});
    free(block);
    return model;
}

/* No sum needs more than 24 bits, so the logits are exact. */
static void run_and_check(mrt_model *model, variant v) {
    int32_t tokens[TOKENS] = {0, WORDS - 1, 7, 1024, 7, 333};
    mrt_mat ids = {0}, logits = {0};
    ASSERT_OK(mrt_mat_wrap(&ids, tokens, sizeof tokens, shape_1d(TOKENS), MRT_I32, NULL));
    ASSERT_OK(run_and_destroy(model, &logits, &ids));
    ck_assert(logits.h == TOKENS && logits.w == WORDS);
    for (int at = 0; at < TOKENS * WORDS; at++) {
        double expected = 0;
        for (int i = 0; i < WIDTH; i++)
            expected += (double)weight_at(tokens[at / WORDS], i) * head_at(v, at % WORDS, i);
        float got = ((const float *)logits.data)[at];
        if (got != expected)
            ck_abort_msg("%s: logit %d is %g, not %g", mrt_weight_type_name(v.type), at, got, expected);
    }
    mrt_mat_release(&logits);
}

/* A table is never made wider than it is stored. */
static size_t expected_bytes(variant v) {
    size_t stored = v.is_f16 ? 2 : 4;
    size_t head = (const size_t[]){stored, 4, 2, 2, 1}[v.type];
    size_t table = head < stored ? head : stored;
    return COUNT * (v.is_tied ? head : head + table);
}

START_TEST(weights_take_the_bytes_of_their_type_and_a_tied_table_takes_none) {
    for (mrt_weight_type type = MRT_WEIGHTS_AS_GIVEN; mrt_weight_type_name(type); type++)
        for (int bits = 0; bits < 8; bits += slow_build ? 3 : 1) {
            variant v = {bits & 1, bits & 2, bits & 4, type};
            mrt_allocator *counter = mrt_system_create(NULL);
            mrt_model *model = load_variant(v, counter);
            ASSERT_MADE(model);
            size_t peak = mrt_allocator_get_stats(counter).peak_live_bytes;
            ck_assert_msg(peak >= expected_bytes(v) && peak <= expected_bytes(v) + SPARE_BYTES,
                          "%s, variant %d: %zu bytes, not %zu", mrt_weight_type_name(type), bits, peak,
                          expected_bytes(v));
            run_and_check(model, v);
            mrt_allocator_destroy(counter);
        }
}
END_TEST

START_TEST(each_allocation_of_a_load_may_fail) {
    mrt_allocator *guard = mrt_guard_create(NULL);
    for (int rounds = 0; rounds < 2; rounds++) {
        variant v = {.is_f16 = true, .type = rounds ? MRT_WEIGHTS_I8 : MRT_WEIGHTS_AS_GIVEN};
        mrt_model *model = NULL;
        for (size_t nth = 1; !model; nth++) {
            ck_assert_uint_eq(mrt_allocator_get_stats(guard).live_blocks, 0);
            mrt_guard_fail_at(guard, nth);
            model = load_variant(v, guard);
            ck_assert_msg(model || mrt_last_status() == MRT_ERR_NO_MEMORY, "%s", mrt_last_error());
        }
        mrt_guard_fail_at(guard, 0);
        run_and_check(model, v);
    }
    mrt_allocator_destroy(guard);
}
END_TEST

START_TEST(an_unknown_type_is_refused) {
    ck_assert_ptr_null(load_variant((variant){.type = (mrt_weight_type)(MRT_WEIGHTS_I8 + 1)}, NULL));
    ASSERT_MESSAGE("weight_type");
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, weights_take_the_bytes_of_their_type_and_a_tied_table_takes_none);
    tcase_add_test(tests, each_allocation_of_a_load_may_fail);
    tcase_add_test(tests, an_unknown_type_is_refused);
}
