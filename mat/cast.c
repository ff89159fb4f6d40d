/* Changes of element type. Every pair goes by way of f32. */
#include "base/float_mode.h"
#include "mat/cast_kernels.h"
#include "mat/internal.h"

#include <math.h>
#include <string.h>

/* Between two other types, this many values at a time pass through f32 on the stack. */
enum { STAGED_VALUES = 16 * CAST_STEP };

static void cast_steps(char *to, mrt_dtype to_dtype, const char *from, mrt_dtype from_dtype, size_t count) {
    const cast_kernels *kernels = cast_kernels_for(mrt_isa_current());
    cast_kernel widen = kernels->to_f32[from_dtype];
    cast_kernel narrow = kernels->from_f32[to_dtype];
    if (!widen || !narrow) { /* one of the types is f32 */
        cast_kernel only = widen ? widen : narrow;
        only(to, from, count);
        return;
    }
    if (from_dtype == MRT_I32)
        widen = kernels->i32_to_odd_f32;
    _Alignas(MRT_ALIGNMENT) float wide[STAGED_VALUES];
    for (size_t at = 0; at < count; at += STAGED_VALUES) {
        size_t part = size_min(count - at, STAGED_VALUES);
        widen(wide, from + at * scalar_bytes(from_dtype), part);
        narrow(to + at * scalar_bytes(to_dtype), wide, part);
    }
}

void mrt_cast_run(void *to, mrt_dtype to_dtype, const void *from, mrt_dtype from_dtype, size_t count) {
    size_t to_size = scalar_bytes(to_dtype);
    size_t from_size = scalar_bytes(from_dtype);
    if (to_dtype == from_dtype) {
        memcpy(to, from, count * to_size);
        return;
    }
    float_mode caller = rounding_begin();
    if (count >= CAST_STEP) {
        size_t last = count - CAST_STEP; /* a last step goes back over the one before it */
        cast_steps(to, to_dtype, from, from_dtype, count / CAST_STEP * CAST_STEP);
        if (count % CAST_STEP)
            cast_steps((char *)to + last * to_size, to_dtype, (const char *)from + last * from_size,
                       from_dtype, CAST_STEP);
    } else {
        char in[LARGEST_SCALAR_BYTES * CAST_STEP] = {0}, out[LARGEST_SCALAR_BYTES * CAST_STEP];
        memcpy(in, from, count * from_size);
        cast_steps(out, to_dtype, in, from_dtype, CAST_STEP);
        memcpy(to, out, count * to_size);
    }
    rounding_end(caller);
}

double mrt_load_number(const void *from, mrt_dtype dtype) {
    if (dtype == MRT_I32) {
        int32_t integer;
        memcpy(&integer, from, sizeof integer);
        return integer;
    }
    float value;
    mrt_cast_run(&value, MRT_F32, from, dtype, 1);
    return value;
}

static int32_t nearest_i32(double value) {
    if (value >= INT32_MAX || value <= INT32_MIN)
        return value > 0 ? INT32_MAX : INT32_MIN;
    return isnan(value) ? 0 : (int32_t)lrint(value);
}

/* Of the two floats around an inexact value, the one whose last bit is set. Rounding that to a narrower type
 * gives what rounding the value itself would. */
static float odd_f32(double value) {
    float nearest = (float)value;
    uint32_t bits;
    memcpy(&bits, &nearest, sizeof bits);
    if (nearest != value && !isnan(value)) {
        if (fabsf(nearest) > fabs(value))
            bits--; /* to the one nearer zero */
        bits |= 1;
    }
    memcpy(&nearest, &bits, sizeof bits);
    return nearest;
}

void mrt_store_number(void *to, mrt_dtype dtype, double number) {
    float_mode caller = rounding_begin();
    volatile double value = number; /* so that no rounding is moved before the change of mode */
    if (dtype == MRT_I32) {
        int32_t integer = nearest_i32(value);
        memcpy(to, &integer, sizeof integer);
    } else {
        float single = dtype == MRT_F32 ? (float)value : odd_f32(value);
        mrt_cast_run(to, dtype, &single, MRT_F32, 1);
    }
    rounding_end(caller);
}
