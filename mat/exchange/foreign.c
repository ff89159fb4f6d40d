#include "mat/exchange/foreign.h"

#include "base/float_mode.h"
#include "mat/internal.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

const number_type *mrt_number_types(void) {
    static const number_type types[] = {
        {"f32", "F32", 'f', NUMBER_FLOAT, 4, true, MRT_F32},
        {"f16", "F16", 'f', NUMBER_FLOAT, 2, true, MRT_F16},
        {"bf16", "BF16", 0, NUMBER_BFLOAT, 2, true, MRT_BF16},
        {"i8", "I8", 'i', NUMBER_SIGNED, 1, true, MRT_I8},
        {"u8", "U8", 'u', NUMBER_UNSIGNED, 1, true, MRT_U8},
        {"i32", "I32", 'i', NUMBER_SIGNED, 4, true, MRT_I32},
        {"bool", "BOOL", 'b', NUMBER_BOOL, 1, true, MRT_U8},
        {"f64", "F64", 'f', NUMBER_FLOAT, 8},
        {"longdouble", NULL, 'f', NUMBER_FLOAT, sizeof(long double)},
        {"i16", "I16", 'i', NUMBER_SIGNED, 2},
        {"i64", "I64", 'i', NUMBER_SIGNED, 8},
        {"u16", "U16", 'u', NUMBER_UNSIGNED, 2},
        {"u32", "U32", 'u', NUMBER_UNSIGNED, 4},
        {"u64", "U64", 'u', NUMBER_UNSIGNED, 8},
        {"f8_e4m3", "F8_E4M3", 0, NUMBER_E4M3, 1},
        {"f8_e5m2", "F8_E5M2", 'f', NUMBER_E5M2, 1},
        {"f8_e4m3fnuz", "F8_E4M3FNUZ", 0, NUMBER_E4M3_FNUZ, 1},
        {"f8_e5m2fnuz", "F8_E5M2FNUZ", 0, NUMBER_E5M2_FNUZ, 1},
        {"f8_e8m0", "F8_E8M0", 0, NUMBER_E8M0, 1},
        {NULL},
    };
    return types;
}

size_t mrt_foreign_bytes(const foreign_array *array) {
    return array_bytes(array->type.bytes, array->shape, (size_t)array->dims);
}

void mrt_foreign_set_order(foreign_array *array, bool fortran) {
    size_t stride = 1;
    for (int i = 0; i < array->dims; i++) {
        int axis = fortran ? i : array->dims - 1 - i;
        array->strides[axis] = (int64_t)size_min(stride, MRT_MAX_BYTES);
        stride = size_mul(stride, extent_as_size(array->shape[axis]));
    }
}

void mrt_foreign_describe(mrt_array_info *info, const foreign_array *array) {
    *info = (mrt_array_info){.dims = array->dims, .bytes = mrt_foreign_bytes(array)};
    snprintf(info->type, sizeof info->type, "%s", array->type.name);
    memcpy(info->shape, array->shape, (size_t)array->dims * sizeof *info->shape);
}

static mrt_status plan_shape(mrt_shape *shape, const foreign_array *array, const mrt_load_options *options) {
    int squeeze_to = options->squeeze_to ? options->squeeze_to : MRT_MAX_DIMS, first = 0;
    if (squeeze_to < 0 || squeeze_to > MRT_MAX_DIMS)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "squeeze_to is %d, but must be from 0 to 4", squeeze_to);
    while (array->dims - first > squeeze_to && array->shape[first] == 1)
        first++;
    int dims = array->dims - first;
    if (dims > MRT_MAX_DIMS && !options->merge_outer_axes)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "the array has %d axes, but a Mat has at most 4", dims);
    *shape = (mrt_shape){int_min(int_max(dims, 1), MRT_MAX_DIMS), 1, 1, 1, 1};
    for (int axis = first; axis < array->dims; axis++) {
        int *extent = shape_extent(shape, int_max(axis - (array->dims - shape->dims), 0));
        if (array->shape[axis] < 1 || array->shape[axis] > MRT_MAX_EXTENT / *extent)
            return MRT_FAIL(MRT_ERR_UNSUPPORTED,
                            "axis %d has %" PRId64 " entries, but must have from 1 to %d", axis,
                            array->shape[axis], MRT_MAX_EXTENT / *extent);
        *extent *= (int)array->shape[axis];
    }
    return MRT_OK;
}

/* How many axes lie outside the innermost ones that are in C order with no gaps. */
static int scattered_dims(const foreign_array *array) {
    int64_t run = 1;
    int axis = array->dims - 1;
    for (; axis >= 0 && (array->shape[axis] == 1 || array->strides[axis] == run); axis--)
        run *= array->shape[axis];
    return axis + 1;
}

mrt_status mrt_foreign_plan(import_plan *plan, const foreign_array *array, const mrt_load_options *given) {
    mrt_load_options options = given ? *given : (mrt_load_options){0};
    number_type type = array->type;
    if (!type.bytes)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "the elements are %.32s, which cannot be read", type.name);
    if (options.dtype != MRT_F32 && !options.convert)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "dtype is set in the options, but convert is not");
    if (!type.fits_a_mat && !options.convert)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED,
                        "the elements are %s, which no Mat holds; set convert in the options", type.name);
    MRT_TRY(plan_shape(&plan->shape, array, &options));
    plan->dtype = options.convert ? options.dtype : type.dtype;
    mrt_mat described;
    MRT_TRY(mrt_mat_describe("load", &described, plan->shape, plan->dtype, 1));

    int outer_dims = scattered_dims(array);
    int channel_axis = array->dims - plan->shape.dims;
    plan->cstep = 0;
    if (!type.fits_a_mat || type.dtype != plan->dtype || (array->big_endian && type.bytes > 1))
        return MRT_OK;
    if (outer_dims == 0)
        plan->cstep = described.cstep;
    else if (described.dims > 2 && outer_dims == channel_axis + 1 &&
             array->shape[channel_axis] == described.c &&
             array->strides[channel_axis] >= (int64_t)described.cstep)
        plan->cstep = (size_t)array->strides[channel_axis];
    return MRT_OK;
}

/* A sign, an exponent and a fraction, for bits that stand for a finite number. */
static double finite_float8(unsigned bits, int fraction_bits, int bias) {
    uint64_t exponent = (bits & 0x7F) >> fraction_bits;
    uint64_t fraction = bits & ((1U << fraction_bits) - 1);
    /* In units of the smallest subnormal. */
    uint64_t units = exponent ? ((1U << fraction_bits) + fraction) << (exponent - 1) : fraction;
    double magnitude = (double)(int64_t)units / (1 << (bias - 1 + fraction_bits));
    return bits & 0x80 ? -magnitude : magnitude;
}

/* Only E5M2, which is the top half of an f16, has infinities. FNUZ types have NaN in place of -0. */
static double float8_value(unsigned bits, number_kind kind) {
    switch (kind) {
    case NUMBER_E4M3: return (bits & 0x7F) == 0x7F ? NAN : finite_float8(bits, 3, 7);
    case NUMBER_E4M3_FNUZ: return bits == 0x80 ? NAN : finite_float8(bits, 3, 8);
    case NUMBER_E5M2_FNUZ: return bits == 0x80 ? NAN : finite_float8(bits, 2, 16);
    case NUMBER_E8M0: return bits == 0xFF ? NAN : ldexp(1, (int)bits - 127);
    default: return mrt_load_number(&(uint16_t){(uint16_t)(bits << 8)}, MRT_F16);
    }
}

/* Of the two doubles around an inexact value, the one whose last bit is set, so that it is in effect rounded
 * only once. */
static double odd_f64(long double value) {
    union {
        double value;
        uint64_t bits;
    } near = {(double)value};
    if (near.value != value && !isnan(value))
        near.bits = (near.bits - (fabs(near.value) > fabsl(value))) | 1;
    return near.value;
}

/* The same for an integer, which a long double cannot hold where it is no wider than a double. */
static double odd_f64_of_integer(uint64_t magnitude) {
    enum { SIGNIFICAND_BITS = 53 };
    int excess_bits = 64 - SIGNIFICAND_BITS - __builtin_clzll(magnitude | 1);
    if (excess_bits <= 0)
        return (double)magnitude;
    uint64_t last_bit = (uint64_t)1 << excess_bits;
    uint64_t dropped = magnitude & (last_bit - 1);
    return (double)(dropped ? (magnitude - dropped) | last_bit : magnitude);
}

static double odd_f64_of_signed(uint64_t twos_complement) {
    bool is_negative = twos_complement >> 63;
    return is_negative ? -odd_f64_of_integer(0 - twos_complement) : odd_f64_of_integer(twos_complement);
}

/* For the types that no Mat holds. */
static double number_at(const char *from, const number_type *type) {
    union {
        uint64_t bits;
        double f64;
        long double extended;
    } number = {0};
    memcpy(&number, from, type->bytes);
    uint64_t sign = (uint64_t)1 << (8 * size_min(type->bytes, 8) - 1);
    switch (type->kind) {
    case NUMBER_FLOAT: return type->bytes == 8 ? number.f64 : odd_f64(number.extended);
    case NUMBER_SIGNED: return odd_f64_of_signed((number.bits ^ sign) - sign);
    case NUMBER_UNSIGNED: return odd_f64_of_integer(number.bits);
    default: return float8_value((unsigned)number.bits, type->kind);
    }
}

static void convert_run(char *to, mrt_dtype dtype, const char *from, const number_type *type, size_t count) {
    if (type->fits_a_mat) {
        mrt_cast_run(to, dtype, from, type->dtype, count);
    } else if (type->kind == NUMBER_FLOAT && type->bytes == 8 && dtype == MRT_F32) {
        for (size_t i = 0; i < count; i++) { /* NumPy's default type, so it has a loop of its own */
            double wide;
            memcpy(&wide, from + 8 * i, 8);
            memcpy(to + 4 * i, &(float){(float)wide}, 4);
        }
    } else if (dtype == MRT_F32) {
        for (size_t i = 0; i < count; i++)
            memcpy(to + 4 * i, &(float){(float)number_at(from + i * type->bytes, type)}, 4);
    } else {
        for (size_t i = 0; i < count; i++)
            mrt_store_number(to + i * scalar_bytes(dtype), dtype, number_at(from + i * type->bytes, type));
    }
}

/* Visits every element in C order, and converts them a batch at a time. */
static void convert_scattered(char *to, mrt_dtype dtype, const foreign_array *array, size_t count) {
    enum { BATCH = 256 };
    char batch[BATCH * sizeof(long double)];
    size_t size = array->type.bytes;
    size_t reversal = array->big_endian ? size - 1 : 0;
    int64_t index[MRT_MAX_ARRAY_DIMS] = {0}, offset = 0;
    for (size_t done = 0; done < count; done += BATCH) {
        size_t part = size_min(count - done, BATCH);
        for (size_t i = 0; i < part; i++) {
            for (size_t byte = 0; byte < size; byte++)
                batch[i * size + (reversal ? reversal - byte : byte)] =
                    array->data[offset * (int64_t)size + (int64_t)byte];
            int axis = array->dims - 1;
            for (; axis >= 0 && index[axis] == array->shape[axis] - 1; axis--) {
                offset -= index[axis] * array->strides[axis];
                index[axis] = 0;
            }
            if (axis >= 0) {
                index[axis]++;
                offset += array->strides[axis];
            }
        }
        convert_run(to + done * scalar_bytes(dtype), dtype, batch, &array->type, part);
    }
}

mrt_status mrt_foreign_import(mrt_mat *mat, const foreign_array *array, const mrt_load_options *options,
                              mrt_allocator *allocator) {
    import_plan plan;
    MRT_TRY(mrt_foreign_plan(&plan, array, options));
    if (!array->data)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "data is NULL");
    if (array->release && plan.cstep && (uintptr_t)array->data % array->type.bytes == 0) {
        mrt_wrap_options wrap = {.cstep = plan.cstep, .release = array->release, .user = array->user};
        return array->writable
                   ? mrt_mat_wrap(mat, (void *)array->data, SIZE_MAX, plan.shape, plan.dtype, &wrap)
                   : mrt_mat_wrap_const(mat, array->data, SIZE_MAX, plan.shape, plan.dtype, &wrap);
    }
    mrt_mat made = {0};
    MRT_TRY(mrt_mat_create(&made, plan.shape, plan.dtype, 1, allocator));
    size_t count = mrt_mat_element_count(&made);
    float_mode caller = rounding_begin();
    if (scattered_dims(array) == 0 && !array->big_endian)
        convert_run(made.data, made.dtype, array->data, &array->type, count);
    else
        convert_scattered(made.data, made.dtype, array, count);
    rounding_end(caller);
    mrt_mat_spread_planes(&made);
    if (array->release)
        array->release(array->user);
    return mat_move(mat, &made);
}
