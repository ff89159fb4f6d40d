#include "tests/support/coded_mats.h"

#include "base/byte_dot.h"
#include "tests/support/stack_depth.h"

#include <fenv.h>
#include <math.h>
#include <matrt/allocators.h>
#include <stdlib.h>

mrt_quantization random_quantization(bool or_f32) {
    if (or_f32 && random_int(0, 3) == 0)
        return (mrt_quantization){MRT_F32};
    float scale = random_float(0.01F, 0.05F);
    switch (random_int(0, 3)) {
    case 0: return (mrt_quantization){MRT_U8, scale};
    case 1: return (mrt_quantization){MRT_U8, scale, random_int(0, 255)};
    case 2: return (mrt_quantization){MRT_I8, scale, random_int(-128, 127)};
    default: return (mrt_quantization){MRT_I8, scale, 0, true};
    }
}

/* With RARELY_HIGH, all but one byte in a hundred are at most `usual_top`. */
static double random_element(mrt_quantization quantization, byte_spread spread, int usual_top) {
    mrt_dtype dtype = quantization.dtype;
    if (dtype == MRT_F32)
        return random_float(-2, 2);
    if (dtype == MRT_I32)
        return random_int(-5000, 5000);

    /* An i8 is drawn as a u8, and then moved down by this. */
    int offset = dtype == MRT_I8 ? 128 : 0;
    int byte = random_int(0, 255);
    if (spread == EXTREME_BYTES) {
        byte = byte < 128 ? 0 : 255;
    } else if (spread == RARELY_HIGH || spread == RARELY_FAR) {
        bool is_usual = random_int(0, 99) != 0;
        if (is_usual && spread == RARELY_HIGH)
            byte = byte * usual_top / 255;
        else if (is_usual) /* three quarters of the way to the zero point */
            byte = (byte + 3 * (quantization.zero_point + offset)) / 4;
    }
    return byte - offset;
}

/* Makes coded->mat a wrap that touches a guard page, with gaps of up to two elements between its planes. */
static void wrap_at_guard(coded_mat *coded, mrt_shape shape, int elempack) {
    mrt_dtype dtype = coded->quantization.dtype;
    size_t outer = (size_t)*outer_extent(&shape);
    size_t inner = shape_elements(shape) / outer;
    size_t step = inner + (size_t)(shape.dims > 2 ? random_int(0, 2) : 0);
    size_t planes = (outer + (size_t)elempack - 1) / (size_t)elempack;
    size_t bytes = ((planes - 1) * step + inner) * (size_t)elempack * mrt_dtype_size(dtype);

    bool guard_in_front = random_int(0, 3) == 0;
    coded->memory = fenced_create((bytes + sizeof(float) - 1) / sizeof(float), guard_in_front);
    char *start = (char *)coded->memory.data;
    if (!guard_in_front)
        start += coded->memory.count * sizeof(float) - bytes;
    mrt_wrap_options options = {.cstep = shape.dims > 2 ? step : 0, .elempack = elempack};
    ASSERT_OK(mrt_mat_wrap(&coded->mat, start, bytes, shape, dtype, &options));
}

coded_mat coded_create(mrt_shape shape, mrt_quantization quantization, int elempack, byte_spread spread) {
    size_t count = shape_elements(shape);
    coded_mat coded = {.quantization = quantization, .stored = malloc(count * sizeof(double))};
    int usual_top = random_int(0, 1) ? 70 : 130; /* just over a quarter, or a half, of the range */
    float *values = malloc(count * sizeof(float));
    for (size_t i = 0; i < count; i++) {
        coded.stored[i] = random_element(quantization, spread, usual_top);
        values[i] = (float)coded.stored[i];
    }
    mrt_mat dense = {0};
    ASSERT_OK(mrt_mat_wrap(&dense, values, count * sizeof(float), shape, MRT_F32, NULL));
    ASSERT_OK(mrt_mat_cast(&dense, &dense, quantization.dtype, NULL));

    wrap_at_guard(&coded, shape, elempack);
    ASSERT_OK(mrt_mat_copy(&coded.mat, &dense));
    mrt_mat_release(&dense);
    free(values);
    return coded;
}

void coded_destroy(coded_mat *coded) {
    if (!coded->stored)
        return;
    mrt_mat_release(&coded->mat);
    fenced_destroy(&coded->memory);
    free(coded->stored);
}

double coded_value(const coded_mat *coded, size_t index) {
    mrt_quantization q = coded->quantization;
    return (coded->stored[index] - q.zero_point) * (q.scale ? q.scale : 1);
}

static void *exported(const mrt_mat *mat) {
    size_t bytes = mrt_mat_element_count(mat) * mrt_dtype_size(mat->dtype);
    void *data = malloc(bytes);
    ASSERT_OK(mrt_mat_export(mat, data, bytes, MRT_CHW));
    return data;
}

double *stored_elements(const mrt_mat *mat) {
    size_t count = mrt_mat_element_count(mat);
    void *data = exported(mat);
    double *elements = malloc(count * sizeof(double));
    for (size_t i = 0; i < count; i++)
        switch (mat->dtype) {
        case MRT_U8: elements[i] = ((uint8_t *)data)[i]; break;
        case MRT_I8: elements[i] = ((int8_t *)data)[i]; break;
        case MRT_I32: elements[i] = ((int32_t *)data)[i]; break;
        default: elements[i] = ((float *)data)[i];
        }
    free(data);
    return elements;
}

static double coding_of(double value, mrt_quantization q) {
    if (q.dtype == MRT_F32 || q.dtype == MRT_I32)
        return value;
    double lowest = 0, highest = 255;
    if (q.dtype == MRT_I8) {
        lowest = q.symmetric ? -127 : -128;
        highest = 127;
    }
    return fmin(highest, fmax(lowest, nearbyint(value / q.scale) + q.zero_point));
}

void require_coding_of(double stored, mrt_quantization quantization, double value, double error,
                       size_t index) {
    if (!(stored >= coding_of(value - error, quantization) &&
          stored <= coding_of(value + error, quantization)))
        ck_abort_msg("%s: element %zu is %.9g, but must be %.9g", mrt_isa_name(mrt_isa_current()), index,
                     stored, coding_of(value, quantization));
}

void require_same_elements(const mrt_mat *a, const mrt_mat *b) {
    ck_assert(a->dtype == b->dtype && mrt_mat_element_count(a) == mrt_mat_element_count(b));
    void *first = exported(a), *second = exported(b);
    bool same = memcmp(first, second, mrt_mat_element_count(a) * mrt_dtype_size(a->dtype)) == 0;
    free(first);
    free(second);
    ck_assert_msg(same, "%s: the bits differ", mrt_isa_name(mrt_isa_current()));
}

void run_keeping_promises(coded_call call, mrt_mat *output, const void *first_user, const void *user) {
    mrt_allocator *guard = mrt_guard_create(NULL);
    mrt_context context = {
        .blob_allocator = guard, .workspace_allocator = guard, .pack_output = random_int(0, 1)};
    uintptr_t stack = paint_stack();
    mrt_status status = call(output, first_user, NULL);
    require_small_stack(stack, "an 8-bit op");
    ASSERT_OK(status);

    context.thread_pool = mrt_thread_pool_create(3);
    mrt_mat made = {0};
    for (size_t nth = 1; !made.data; nth++) {
        ASSERT_OK(mrt_guard_fail_at(guard, nth));
        fesetround(FE_UPWARD);
        status = call(&made, user, &context);
        fesetround(FE_TONEAREST);
        ck_assert_int_eq(status, made.data ? MRT_OK : MRT_ERR_NO_MEMORY);
    }
    require_same_elements(&made, output);
    mrt_mat_release(&made);
    ck_assert_uint_eq(mrt_allocator_get_stats(guard).live_blocks, 0);
    mrt_thread_pool_destroy(context.thread_pool);
    mrt_allocator_destroy(guard);
}

static mrt_isa next_byte_isa(mrt_isa previous) {
    bool again_without_dots = previous != MRT_ISA_AUTO && mrt_isa_has_byte_dot(previous);
    mrt_isa_forbid_byte_dot(again_without_dots);
    if (again_without_dots)
        return previous;
    /* The build that emulates AVX-512 asks for that set alone, but it is also the one that has AVX-VNNI. */
    bool adds_avx2 = previous < MRT_ISA_AVX2 && getenv("MATRT_TEST_ISA") && mrt_isa_supported(MRT_ISA_AVX2) &&
                     mrt_isa_has_byte_dot(MRT_ISA_AVX2);
    if (!adds_avx2)
        return force_next_isa(previous);
    ASSERT_OK(mrt_isa_force(MRT_ISA_AVX2));
    return MRT_ISA_AVX2;
}

bool force_next_byte_isa(mrt_isa *isa) {
    *isa = next_byte_isa(*isa);
    return *isa != MRT_ISA_AUTO;
}

mrt_mat constant_mat(mrt_shape shape, mrt_dtype dtype, double value) {
    mrt_mat mat = {0};
    ASSERT_OK(mrt_mat_create(&mat, shape, dtype, 1, NULL));
    ASSERT_OK(mrt_mat_fill(&mat, value));
    return mat;
}
