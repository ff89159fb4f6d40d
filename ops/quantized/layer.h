/* What an 8-bit convolution algorithm is given, and what it provides. A linear layer is a 1x1 convolution
 * whose pixels are rows. */
#ifndef MRT_OPS_QUANTIZED_LAYER_H
#define MRT_OPS_QUANTIZED_LAYER_H

#include "ops/quantized/byte_gather_kernels.h"
#include "ops/quantized/requantize_kernels.h"

/* The op, its arrays and its packed weights are one block. */
struct mrt_qconv {
    mrt_conv shape; /* the options, the instruction set and the extents, with no method or weights */
    const struct qconv_method *method;
    const byte_dot_kernels *dot;
    size_t lanes; /* of the instruction set, and so the channels in a plane */
    size_t input_planes, output_planes;
    depth_order order;
    bool bias_is_scaled; /* it was given as i32, in the units of the sums */
    /* Each of these four has a value for each output, and zeros up to a whole vector. */
    float *scales, *bias;
    int32_t *weight_sums;  /* by which the inputs' zero point is taken off a sum */
    int32_t *fold_offsets; /* see FORM_FOLDED */
    void *weights;         /* as the method packed them */
};

/* Unpacked i8 weights. Those of one output follow one another: by input channel, kernel row and column. */
typedef struct byte_weights {
    const int8_t *data;
    size_t output_step, input_step;
} byte_weights;

/* The kernel of one output for one input channel of its group. */
static inline const int8_t *byte_taps(const byte_weights *weights, size_t output, size_t input) {
    return weights->data + output * weights->output_step + input * weights->input_step;
}

static inline mrt_status check_byte_weights(const char *op, const mrt_mat *weights) {
    MRT_TRY(check_mat(op, "weights", weights));
    if (weights->dtype != MRT_I8)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: weights are %s, but must be i8", op,
                        mrt_dtype_name(weights->dtype));
    return MRT_OK;
}

/* One run. The output and the residual are at the machine's packing, or for a linear layer dense rows. */
typedef struct qconv_run {
    const mrt_qconv *conv;
    const op_call *call;
    byte_map map; /* the input, whose flip gives unsigned bytes */
    float input_scale;
    qepilogue epilogue;
    mrt_mat output, residual; /* the second may be empty */
    char *scratch;
} qconv_run;

/* One algorithm. Create picks the one with the lowest cost. */
typedef struct qconv_method {
    /* How it reads its input. It may be NULL, for BY_PLANES. */
    depth_order (*order)(const mrt_qconv *conv);
    /* Why it cannot run this convolution, or NULL if it can. `weights` is NULL for an estimate. */
    const char *(*obstacle)(const mrt_qconv *conv, const byte_weights *weights);
    /* Its estimated time, in the units of conv_method's cost. */
    double (*cost)(const mrt_qconv *conv, const conv_geometry *geometry);
    size_t (*weight_bytes)(const mrt_qconv *conv);
    /* The packed weights start as zeros. */
    void (*pack_weights)(mrt_qconv *conv, const byte_weights *weights);
    size_t (*scratch_bytes)(const mrt_qconv *conv, const op_call *call, const conv_geometry *geometry);
    void (*run)(const qconv_run *run);
} qconv_method;

extern const qconv_method mrt_qconv_direct, mrt_qconv_stem, mrt_qconv_depthwise, mrt_qconv_winograd;

/* Every constant of this folder that ends in _COST is a time in those units, where one fp32 vector
 * multiply-add takes 1. To fit one again, run `matrt-bench conv --dtype i8 --algorithm all` over some shapes,
 * and adjust it until the algorithm that is chosen is the fastest. */
enum {
    QCONV_STORE_COST = 4, /* of making the outputs from one vector of sums */
    /* The bytes of weights that memory delivers in one unit. A whole network's do not stay in the cache. */
    QCONV_WEIGHT_BYTES_PER_COST = 2
};

/* The workers that need scratch of their own. Once the pool is woken, any of its threads may take a task. */
static inline size_t qconv_scratch_copies(const op_call *call, size_t threads, size_t tasks) {
    return threads > 1 ? size_min(call->threads, tasks) : 1;
}

/* A draft is an op that has no memory yet. This fills in what follows from its options and the weights'
 * [outputs, inputs / groups, h, w]. */
void mrt_qconv_describe(mrt_qconv *draft, mrt_shape weights);

/* The sum of one output's weights, and of their magnitudes. */
typedef struct weight_totals {
    int64_t sum, magnitude;
} weight_totals;

weight_totals mrt_qconv_weight_totals(const mrt_qconv *conv, const byte_weights *weights, size_t output);

/* Checks the rest of the arguments and makes the op, for a draft that has its method. */
mrt_status mrt_qconv_build(const char *op, mrt_qconv **made, const mrt_qconv *draft,
                           const byte_weights *weights, const mrt_mat *scales, const mrt_mat *bias);

/* Checks the operands of a run, except for the input's shape, and prepares an output of `shape`. It fills in
 * `run`, except for its Mats and its geometry. `residual` is NULL if there is none. */
mrt_status mrt_qconv_prepare(op_call *call, qconv_run *run, mrt_mat *output, mrt_shape shape,
                             const mrt_mat *input, const mrt_mat *residual,
                             const mrt_quantizations *quantizations);

/* Makes the outputs of `pixels` in one plane from their sums, which it overwrites. `zero_point` is the byte
 * that stood for 0 in the inputs as they were multiplied; it is 0 if the kernel took the zero point off
 * itself. */
void mrt_qconv_store(const qconv_run *run, size_t plane, index_range pixels, int32_t *sums, int zero_point);

#endif
