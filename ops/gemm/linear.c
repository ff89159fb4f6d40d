/* A product whose right operand is packed once. */
#include "ops/gemm/linear.h"

#include "ops/gemm/operands.h"
#include "ops/narrow_weights.h"
#include "ops/weights.h"

static const struct {
    const char *name;
    mrt_dtype dtype;
} weight_types[] = {[MRT_WEIGHTS_AS_GIVEN] = {"as-given"},
                    [MRT_WEIGHTS_F32] = {"f32", MRT_F32},
                    [MRT_WEIGHTS_F16] = {"f16", MRT_F16},
                    [MRT_WEIGHTS_BF16] = {"bf16", MRT_BF16},
                    [MRT_WEIGHTS_I8] = {"i8", MRT_I8}};

const char *mrt_weight_type_name(mrt_weight_type type) {
    return (size_t)type < MRT_COUNT_OF(weight_types) ? weight_types[type].name : NULL;
}

static mrt_status describe(mrt_linear *linear, const mrt_linear_options *options, const mrt_mat *weights,
                           const mrt_mat *bias) {
    MRT_TRY(op_check_float_weights("linear", weights));
    if (weights->dims != 2)
        return MRT_FAIL(MRT_ERR_SHAPE, "linear: weights are %dD, but must be 2D", weights->dims);
    mrt_weight_type type = options->weight_type;
    if (!mrt_weight_type_name(type))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "linear: weight_type %d is unknown", (int)type);
    mrt_dtype dtype = type == MRT_WEIGHTS_AS_GIVEN ? weights->dtype : weight_types[type].dtype;
    size_t n = (size_t)(options->weights_are_k_by_n ? weights->w : weights->h);
    size_t k = (size_t)(options->weights_are_k_by_n ? weights->h : weights->w);
    *linear = (mrt_linear){.allocator = options->allocator ? options->allocator : mrt_system_allocator(),
                           .weights = mrt_packed_describe(k, n, dtype, mrt_isa_current()),
                           .product = {.n = n,
                                       .k = k,
                                       .lda = k,
                                       .ldc = n,
                                       .b_form = B_PANELS,
                                       .alpha = 1,
                                       .beta = 1,
                                       .activation = options->activation}};
    MRT_TRY(mrt_op_check_optional_vector("linear", "bias", bias, (int)n));
    return mrt_op_resolve_activation("linear", &linear->product.activation);
}

static mrt_linear *build(const mrt_linear *draft, const mrt_mat *weights, bool is_k_by_n,
                         const mrt_mat *bias) {
    op_weights_block block;
    if (mrt_op_reserve_weights("linear", &block, sizeof *draft, draft->weights.n,
                               mrt_packed_floats(&draft->weights), bias, draft->allocator) != MRT_OK)
        return NULL;
    mrt_linear *linear = block.op;
    *linear = *draft;
    mrt_packed_place(&linear->weights, block.weights);
    if (!block.is_packed && mrt_packed_fill(&linear->weights, weights, is_k_by_n) != MRT_OK) {
        mrt_linear_destroy(linear);
        return NULL;
    }
    linear->product.b = block.weights;
    linear->product.narrow_b = linear->weights.narrow ? &linear->weights : NULL;
    linear->product.bias = mat_is_given(bias) ? block.bias : NULL;
    return linear;
}

mrt_linear *mrt_linear_create(const mrt_linear_options *options, const mrt_mat *weights,
                              const mrt_mat *bias) {
    mrt_linear_options given = options ? *options : (mrt_linear_options){0};
    mrt_linear draft;
    mrt_linear *linear = NULL;
    mrt_mat wide_bias = {0}, unpacked = {0};
    mrt_status status = op_widen_bias("linear", &wide_bias, bias, given.allocator);
    if (status == MRT_OK)
        status = describe(&draft, &given, weights, &wide_bias);
    if (status == MRT_OK)
        status = mrt_mat_pack(&unpacked, weights, 1, draft.allocator);
    if (status == MRT_OK)
        linear = build(&draft, &unpacked, given.weights_are_k_by_n, &wide_bias);
    mrt_mat_release(&unpacked);
    mrt_mat_release(&wide_bias);
    return linear;
}

void mrt_linear_destroy(mrt_linear *linear) {
    if (linear)
        mrt_free(linear->allocator, linear);
}

static mrt_status start_product(gemm_product *p, op_call *call, const mrt_linear *linear, mrt_shape input) {
    *p = linear->product;
    if ((size_t)input.w != p->k)
        return MRT_FAIL(MRT_ERR_SHAPE, "linear: input has rows of %d values, but the weights expect %zu",
                        input.w, p->k);
    call->isa = linear->weights.isa;
    call->context.pack_output = false;
    p->m = (size_t)int_max(input.h, 1) * (size_t)int_max(input.d, 1);
    p->batch = (size_t)int_max(input.c, 1);
    return MRT_OK;
}

/* Room for each worker to widen a panel. It goes by the count of rows alone, so that a query can tell it. */
static size_t widening_bytes(const gemm_product *p, const op_call *call) {
    if (!p->narrow_b || size_mul(p->m, p->batch) <= p->narrow_b->narrow->most_rows)
        return 0;
    return gemm_scratch_bytes(gemm_widened_floats(p), call->threads);
}

static mrt_status run(op_call *call, const mrt_linear *linear, mrt_mat *output, const mrt_mat *input,
                      const mrt_mat *residual) {
    gemm_product p;
    MRT_TRY(check_pointer("linear", "the op", linear));
    MRT_TRY(mrt_op_check_input("linear", "input", input));
    mrt_shape shape = mrt_mat_shape(input);
    MRT_TRY(start_product(&p, call, linear, shape));
    shape.w = (int)p.n;
    MRT_TRY(mrt_op_prepare_sum(call, output, shape, input, residual));

    mrt_mat input_copy, output_copy;
    const mrt_mat *target = output;
    MRT_TRY(row_major(call, &input, &input_copy, true));
    MRT_TRY(row_major(call, &target, &output_copy, false));
    void *scratch;
    MRT_TRY(mrt_op_scratch(call, widening_bytes(&p, call), &scratch));
    if (residual && !is_row_major(residual->dims, residual->elempack)) {
        /* Unpacked into the product's c, to which the product then adds. */
        mrt_op_repack(call, target == output ? output : &output_copy, residual);
        residual = target;
    }
    p.a = input->data;
    p.stride_a = input->cstep;
    p.c = target->data;
    p.stride_c = target->cstep;
    if (residual) {
        p.addend = residual->data;
        p.stride_addend = residual->cstep;
    }
    gemm_schedule schedule;
    MRT_TRY(mrt_gemm_schedule(&schedule, &p, call, MRT_GEMM_AUTO));
    mrt_gemm_execute(&schedule, &p, call, scratch);
    if (target != output)
        mrt_op_repack(call, output, target);
    return MRT_OK;
}

mrt_status mrt_linear_run_add(const mrt_linear *linear, mrt_mat *output, const mrt_mat *input,
                              const mrt_mat *residual, const mrt_context *context) {
    op_call call = mrt_op_begin("linear", context);
    return mrt_op_end(&call, run(&call, linear, output, input, mat_is_given(residual) ? residual : NULL));
}

mrt_status mrt_linear_run(const mrt_linear *linear, mrt_mat *output, const mrt_mat *input,
                          const mrt_context *context) {
    return mrt_linear_run_add(linear, output, input, NULL, context);
}

static mrt_status query(op_call *call, const mrt_linear *linear, mrt_gemm_plan *plan, mrt_shape input,
                        int input_elempack) {
    gemm_product p;
    MRT_TRY(check_pointer("linear", "the op", linear));
    MRT_TRY(check_pointer("linear", "plan", plan));
    MRT_TRY(op_check_described_input("linear", input, input_elempack));
    MRT_TRY(start_product(&p, call, linear, input));
    size_t unpacked = is_row_major(input.dims, input_elempack) ? 0 : mrt_op_mat_bytes(input, 1);
    *plan = (mrt_gemm_plan){MRT_GEMM_PACKED,
                            size_add(op_arena_bytes(unpacked), op_arena_bytes(widening_bytes(&p, call)))};
    return MRT_OK;
}

mrt_status mrt_linear_query(const mrt_linear *linear, mrt_gemm_plan *plan, mrt_shape input_shape,
                            int input_elempack, const mrt_context *context) {
    op_call call = mrt_op_begin("linear", context);
    return mrt_op_end(&call, query(&call, linear, plan, input_shape, input_elempack));
}
