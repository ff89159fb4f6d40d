/* Matrix products. A matrix is a 2D Mat of h rows and w columns, or a row-major array.
 *
 * Products are fastest on unpacked Mats, so they allocate their outputs unpacked whatever the context says.
 *
 *     mrt_gemm(&c, 1, &a, &b, 0, NULL, NULL);                       // c = a b
 *     mrt_linear *layer = mrt_linear_create(NULL, &weights, &bias); // packs constant weights once
 */
#ifndef MATRT_GEMM_H
#define MATRT_GEMM_H

#include "context.h"

MRT_BEGIN_DECLS

typedef enum mrt_gemm_algorithm {
    MRT_GEMM_AUTO = 0,
    MRT_GEMM_DIRECT, /* reads the operands where they lie: small matrices and few rows */
    MRT_GEMM_PACKED, /* copies blocks into cache-sized panels: large matrices */
    MRT_GEMM_OPENBLAS
} mrt_gemm_algorithm;

/* "auto", "direct", "packed" or "openblas"; NULL past the last, so a loop can list them. */
MRT_API const char *mrt_gemm_algorithm_name(mrt_gemm_algorithm algorithm);

typedef struct mrt_gemm_options {
    bool transpose_a, transpose_b;
    const mrt_mat *bias; /* 1D, a value for each column of c */
    mrt_activation activation;
    mrt_gemm_algorithm algorithm; /* forcing one that is absent or forbidden gives MRT_ERR_UNSUPPORTED */
    size_t reserved[6];
} mrt_gemm_options;

/* c = activation(alpha * a b + beta * c + bias), so beta = 1 adds a residual. With beta = 0, c is never read
 * and may be empty. A 3D or 4D operand is a batch of matrices. Its outer axes broadcast as in NumPy's matmul:
 * they line up at the innermost, and one that is 1 or absent stretches. So [2, 1, m, k] by [3, k, n] gives
 * [2, 3, m, n], and a 2D operand serves the whole batch. A 1D `a` is one row, and with a 2D `b` gives a 1D c.
 */
MRT_API mrt_status mrt_gemm(mrt_mat *c, float alpha, const mrt_mat *a, const mrt_mat *b, float beta,
                            const mrt_gemm_options *options, const mrt_context *context);

/* (m x k)(k x n), after any transposes. Strides count floats. */
typedef struct mrt_gemm_layout {
    size_t m, n, k;                      /* each at most MRT_MAX_EXTENT; 0 is allowed */
    size_t lda, ldb, ldc;                /* from one stored row to the next; default its length */
    size_t batch;                        /* default 1 */
    size_t stride_a, stride_b, stride_c; /* from one matrix of the batch to the next; 0 repeats a or b */
    size_t reserved[4];
} mrt_gemm_layout;

/* The same product on the caller's arrays, which may be parts of larger matrices. */
MRT_API mrt_status mrt_gemm_strided(float *c, float alpha, const float *a, const float *b, float beta,
                                    const mrt_gemm_layout *layout, const mrt_gemm_options *options,
                                    const mrt_context *context);

typedef struct mrt_gemm_plan {
    mrt_gemm_algorithm algorithm;
    size_t workspace_bytes; /* an arena over a buffer of this size is enough, at any alignment */
    size_t reserved[4];
} mrt_gemm_plan;

/* Says what a product would do, without doing it. A packed Mat takes an unpacked copy on top of this. */
MRT_API mrt_status mrt_gemm_query(mrt_gemm_plan *plan, const mrt_gemm_layout *layout,
                                  const mrt_gemm_options *options, const mrt_context *context);

/* How a linear layer keeps its weights. The arithmetic is always fp32. A narrower type takes less memory, and
 * is that much faster on a few rows. Each comment gives the most by which rounding moves a weight. */
typedef enum mrt_weight_type {
    MRT_WEIGHTS_AS_GIVEN = 0, /* nothing is rounded */
    MRT_WEIGHTS_F32,          /* nor here */
    MRT_WEIGHTS_F16,          /* 2^-11 of itself, or 2^-25 if that is more; the range ends at 65504 */
    MRT_WEIGHTS_BF16,         /* 2^-8 of itself */
    MRT_WEIGHTS_I8            /* 1/254 of the largest weight of its output, which has a scale of its own */
} mrt_weight_type;

/* "as-given", "f32", "f16", "bf16" or "i8"; NULL past the last. */
MRT_API const char *mrt_weight_type_name(mrt_weight_type type);

typedef struct mrt_linear_options {
    bool weights_are_k_by_n; /* [inputs, outputs], rather than PyTorch's [outputs, inputs] */
    mrt_activation activation;
    mrt_allocator *allocator; /* for the op and its packed weights; default the system allocator */
    mrt_weight_type weight_type;
    size_t reserved[5];
} mrt_linear_options;

/* A product with constant weights. Owned by its creator; any number of threads may run it at once. */
typedef struct mrt_linear mrt_linear;

/* `weights` is 2D. `bias` is 1D, with a value for each output, or NULL or empty. Each is f32, f16 or bf16,
 * and the op copies both. Weights that are rounded to another type must be finite, and within its range. */
MRT_API mrt_linear *mrt_linear_create(const mrt_linear_options *options, const mrt_mat *weights,
                                      const mrt_mat *bias);
MRT_API void mrt_linear_destroy(mrt_linear *linear);

/* output = activation(input transpose(weights) + bias). Each row of an input of any rank is one sample. */
MRT_API mrt_status mrt_linear_run(const mrt_linear *linear, mrt_mat *output, const mrt_mat *input,
                                  const mrt_context *context);

/* Adds `residual` before the activation. It has the output's shape, and may be the output itself. */
MRT_API mrt_status mrt_linear_run_add(const mrt_linear *linear, mrt_mat *output, const mrt_mat *input,
                                      const mrt_mat *residual, const mrt_context *context);

/* Gives the weights of the outputs that an i32 Mat lists, as fp32: what mrt_take gives along axis 0 of
 * [outputs, inputs]. So one op serves as both a table of embeddings and the last layer that is tied to it. */
MRT_API mrt_status mrt_linear_take(const mrt_linear *linear, mrt_mat *output, const mrt_mat *indices,
                                   const mrt_context *context);

/* Says what a run on an input of this shape and packing would do, without doing it. */
MRT_API mrt_status mrt_linear_query(const mrt_linear *linear, mrt_gemm_plan *plan, mrt_shape input_shape,
                                    int input_elempack, const mrt_context *context);

MRT_END_DECLS

#endif
