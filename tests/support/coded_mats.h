/* Operands for the tests of 8-bit ops. */
#ifndef MRT_TESTS_CODED_MATS_H
#define MRT_TESTS_CODED_MATS_H

#include "tests/support/placement.h"
#include "tests/support/testing.h"

#include <matrt/quantized.h>

/* A wrapped Mat that touches a guard page at one end, and may have gaps between its planes. */
typedef struct coded_mat {
    mrt_mat mat;
    mrt_quantization quantization;
    double *stored; /* its elements as they were made, channel by channel */
    fenced_floats memory;
} coded_mat;

typedef enum byte_spread {
    ANY_BYTES,
    EXTREME_BYTES, /* only the lowest and the highest */
    RARELY_HIGH,   /* as after a ReLU: mostly under half or a quarter of the range */
    RARELY_FAR,    /* as before one: mostly near the zero point */
    BYTE_SPREADS
} byte_spread;

/* u8, i8 or symmetric i8; or, one time in four if `or_f32`, f32. */
mrt_quantization random_quantization(bool or_f32);

coded_mat coded_create(mrt_shape shape, mrt_quantization quantization, int elempack, byte_spread spread);
void coded_destroy(coded_mat *coded);

/* An ordinary unpacked Mat whose elements all are `value`, for the caller to release. */
mrt_mat constant_mat(mrt_shape shape, mrt_dtype dtype, double value);

/* The value that element `index` stands for. */
double coded_value(const coded_mat *coded, size_t index);

/* The elements of any Mat, channel by channel, in an array to free(). */
double *stored_elements(const mrt_mat *mat);

/* Fails the test unless `stored` is the coding of a value within `error` of `value`. */
void require_coding_of(double stored, mrt_quantization quantization, double value, double error,
                       size_t index);

/* Fails the test unless the two have the same elements, bit for bit. */
void require_same_elements(const mrt_mat *a, const mrt_mat *b);

typedef mrt_status (*coded_call)(mrt_mat *output, const void *user, const mrt_context *context);

/* Makes the call into `output` on one thread, within the stack limit. It must then give the same bits into an
 * output that it allocates, on three threads and in another rounding mode, and leave nothing behind when each
 * allocation fails in turn. If `output` is an operand too, `first_user` says so; otherwise it is `user`. */
void run_keeping_promises(coded_call call, mrt_mat *output, const void *first_user, const void *user);

/* From MRT_ISA_AUTO on, forces each instruction set, and again without its dot products if it has them. False
 * after the last. */
bool force_next_byte_isa(mrt_isa *isa);

#endif
