/* The sums of strassen.c. Steps and places count floats.
 *
 * With the blocks of A (pixels by inputs), B (inputs by outputs) and C numbered by row and column:
 *
 *     M1 = (A11 + A22)(B11 + B22)    M5 = (A11 + A12) B22           C11 = M1 + M4 - M5 + M7
 *     M2 = (A21 + A22) B11           M6 = (A21 - A11)(B11 + B12)    C12 = M3 + M5
 *     M3 = A11 (B12 - B22)           M7 = (A12 - A22)(B21 + B22)    C21 = M2 + M4
 *     M4 = A22 (B21 - B11)                                          C22 = M1 - M2 + M3 + M6 */
#ifndef MRT_OPS_CONV_STRASSEN_KERNELS_H
#define MRT_OPS_CONV_STRASSEN_KERNELS_H

#include "ops/conv/method.h"

typedef enum strassen_product { M1, M2, M3, M4, M5, M6, M7, STRASSEN_PRODUCTS } strassen_product;

/* The place of a pixel that is not there, or of a tap in the padding. */
#define NO_PIXEL SIZE_MAX

/* One vector of each of the seven operands or products, for some pairs of pixels. That of pair p and product
 * m is at data + pair_at[p] + m * product_step. */
typedef struct strassen_terms {
    float *data;
    const size_t *pair_at;
    size_t pairs, product_step;
} strassen_terms;

/* A plane of each half of the input. */
typedef struct strassen_input {
    const float *planes[2];
    size_t channels[2];     /* of each that are real; the other lanes may hold anything, and count as zero */
    const size_t *pixel_at; /* two for each pair */
} strassen_input;

/* A plane of each half of the output. The second may be NULL, and so may the residuals. */
typedef struct strassen_output {
    float *planes[2];
    const float *residuals[2], *biases[2], *scales[2];
    const size_t *pixel_at;
    const mrt_activation *activation;
} strassen_output;

/* A panel of weights, [product][depth][column], and the factor of each column in each half of the output. */
typedef struct strassen_panel {
    float *weights, *scales[2];
    size_t depth, width;
} strassen_panel;

/* Where the block B(row, column) waits in a panel to be summed. */
static inline strassen_product strassen_slot(size_t row, size_t column) {
    static const strassen_product slots[2][2] = {{M2, M3}, {M4, M5}};
    return slots[row][column];
}

typedef struct strassen_kernels {
    void (*sum_weights)(const strassen_panel *panel);
    void (*sum_inputs)(const strassen_terms *to, const strassen_input *input);
    /* Also scales, adds the bias and the residual, and activates. */
    void (*sum_outputs)(const strassen_output *output, const strassen_terms *from);
} strassen_kernels;

MRT_DECLARE_KERNELS(strassen_kernels);

#endif
