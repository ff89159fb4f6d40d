#include "tests/support/moving_trial.h"

#include "mat/layout.h"
#include "tests/support/concurrency.h"
#include "tests/support/placement.h"

#include <math.h>
#include <stdlib.h>

enum { UNTOUCHED_BYTE = 0xA5 };

static mrt_shape shape_of_tensor(tensor array) {
    mrt_shape shape = {.dims = array.dims};
    for (int axis = 0; axis < array.dims; axis++)
        *shape_extent(&shape, axis) = array.extent.at[axis];
    return shape;
}

mrt_mat mat_of(tensor array, mrt_dtype dtype, int elempack) {
    mrt_mat mat = {0};
    ASSERT_OK(mrt_mat_create(&mat, shape_of_tensor(array), dtype, elempack, NULL));
    size_t w = (size_t)mat.w, h = (size_t)mat.h, d = (size_t)mat.d;
    for (size_t i = 0; i < array.count; i++)
        ASSERT_OK(mrt_mat_set(&mat, array.values[i], (int)(i % w), (int)(i / w % h), (int)(i / w / h % d),
                              (int)(i / w / h / d)));
    return mat;
}

/* The element that stands for `value`, in the low bytes of the result: a whole number itself, and for any
 * other a hash, which may be any pattern of bits. */
static uint32_t bits_for(double value, mrt_dtype dtype) {
    float single = (float)value;
    uint32_t bits = 0;
    if (value == floor(value)) {
        ASSERT_OK(mrt_cast_array(&bits, dtype, &single, MRT_F32, 1));
        return bits;
    }
    memcpy(&bits, &single, sizeof bits);
    bits *= 0x9E3779B1; /* Knuth's multiplicative hash */
    return bits ^ bits >> 16;
}

/* A wrap that ends at a guard page, with gaps between its planes. */
typedef struct typed_mat {
    mrt_mat mat;
    size_t bytes;
} typed_mat;

static char *element_of(const mrt_mat *mat, size_t flat) {
    mat_layout layout = mat_layout_of(mat);
    return (char *)mat->data +
           layout_offset(layout, flat / layout.inner, flat % layout.inner) * scalar_bytes(mat->dtype);
}

static typed_mat typed_create(tensor array, mrt_dtype dtype, int pack, bool filled) {
    size_t channels = (size_t)array.extent.at[0];
    size_t inner = array.count / channels;
    size_t size = scalar_bytes(dtype);
    size_t cstep = array.dims > 2 ? inner + (size_t)random_int(0, 2) : inner;
    typed_mat made = {.bytes = ((channels - 1) / (size_t)pack * cstep + inner) * (size_t)pack * size};
    void *memory = guarded_alloc(made.bytes);
    memset(memory, UNTOUCHED_BYTE, made.bytes);
    ASSERT_OK(mrt_mat_wrap(&made.mat, memory, made.bytes, shape_of_tensor(array), dtype,
                           &(mrt_wrap_options){.cstep = array.dims > 2 ? cstep : 0, .elempack = pack}));
    for (size_t i = 0; filled && i < array.count; i++) {
        uint32_t bits = bits_for(array.values[i], dtype);
        memcpy(element_of(&made.mat, i), &bits, size);
    }
    return made;
}

static void check_bits(const mrt_mat *output, tensor expected, mrt_dtype dtype, int input_pack) {
    ck_assert_int_eq(output->dtype, dtype);
    ck_assert_uint_eq(mrt_mat_element_count(output), expected.count);
    for (size_t i = 0; i < expected.count; i++) {
        uint32_t bits = bits_for(expected.values[i], dtype);
        if (memcmp(element_of(output, i), &bits, scalar_bytes(dtype)) != 0)
            ck_abort_msg("%s, %s w=%d h=%d d=%d c=%d, packed by %d from %d: element %zu is wrong",
                         mrt_isa_name(mrt_isa_current()), mrt_dtype_name(dtype), output->w, output->h,
                         output->d, output->c, output->elempack, input_pack, i);
    }
}

static void check_gaps(const typed_mat *output) {
    mat_layout layout = mat_layout_of(&output->mat);
    size_t step = layout.plane_stride * scalar_bytes(output->mat.dtype);
    for (size_t start = 0; start + step < output->bytes; start += step)
        for (size_t i = layout.inner * output->mat.elemsize; i < step; i++)
            if (((const unsigned char *)output->mat.data)[start + i] != UNTOUCHED_BYTE)
                ck_abort_msg("byte %zu of the output's memory was written", start + i);
}

/* A `pack` of 0 gives each Mat a random one, and supplies the output. */
static void run_as_type(const trial *test, mrt_dtype dtype, int pack) {
    typed_mat held[TRIAL_INPUTS] = {0}, output = {0};
    mrt_mat inputs[TRIAL_INPUTS] = {0};
    for (int i = 0; i < TRIAL_INPUTS && test->inputs[i].count; i++) {
        held[i] = typed_create(test->inputs[i], dtype, pack ? pack : random_elempack(), true);
        inputs[i] = held[i].mat;
    }
    if (!pack)
        output = typed_create(test->expected, dtype, random_elempack(), false);
    test_workspace workspace = workspace_create_unlimited();
    mrt_context context = {
        .workspace_allocator = workspace.allocator, .thread_pool = lasting_pool(3), .pack_output = pack > 1};
    ASSERT_OK(test->run(&output.mat, inputs, test->options, &context));
    workspace_destroy(&workspace);
    check_bits(&output.mat, test->expected, dtype, inputs->elempack);
    if (pack) {
        mrt_mat_release(&output.mat);
    } else {
        check_gaps(&output);
        guarded_free(output.mat.data, output.bytes);
    }
    for (int i = 0; i < TRIAL_INPUTS && held[i].bytes; i++)
        guarded_free(held[i].mat.data, held[i].bytes);
}

void run_moving_trial(trial test) {
    FOR_EACH_ISA (isa) {
        run_as_type(&test, (mrt_dtype)random_int(MRT_F16, MRT_I32), 0);
        run_as_type(&test, (mrt_dtype)random_int(MRT_F16, MRT_I32),
                    random_int(0, 1) ? 1 : mrt_native_elempack());
    }
    run_trial(test);
}
