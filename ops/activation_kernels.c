#include "ops/activation_kernels.h"

#include "ops/activation_math.h"

/* `kind` is a constant, so that each activation gets a loop with no switch in it. */
MRT_INLINE void apply(float *to, const float *from, size_t count, mrt_activation activation,
                      mrt_activation_kind kind) {
    activation.kind = kind;
    for (size_t i = 0; i < count; i += LANES)
        vf_store(to + i, vf_activate(vf_load(from + i), activation));
}

static void run_whole_vectors(float *to, const float *from, size_t count, const mrt_activation *activation) {
    switch (activation->kind) {
    case MRT_IDENTITY: apply(to, from, count, *activation, MRT_IDENTITY); break;
    case MRT_RELU: apply(to, from, count, *activation, MRT_RELU); break;
    case MRT_LEAKY_RELU: apply(to, from, count, *activation, MRT_LEAKY_RELU); break;
    case MRT_CLIP: apply(to, from, count, *activation, MRT_CLIP); break;
    case MRT_SIGMOID: apply(to, from, count, *activation, MRT_SIGMOID); break;
    case MRT_TANH: apply(to, from, count, *activation, MRT_TANH); break;
    case MRT_SWISH: apply(to, from, count, *activation, MRT_SWISH); break;
    case MRT_HARD_SIGMOID: apply(to, from, count, *activation, MRT_HARD_SIGMOID); break;
    case MRT_HARD_SWISH: apply(to, from, count, *activation, MRT_HARD_SWISH); break;
    case MRT_MISH: apply(to, from, count, *activation, MRT_MISH); break;
    case MRT_GELU: apply(to, from, count, *activation, MRT_GELU); break;
    case MRT_GELU_TANH: apply(to, from, count, *activation, MRT_GELU_TANH); break;
    case MRT_ELU: apply(to, from, count, *activation, MRT_ELU); break;
    case MRT_SOFTPLUS: apply(to, from, count, *activation, MRT_SOFTPLUS); break;
    }
}

/* The tail goes through the same loop, by way of a whole vector on the stack, and so gets the same bits. */
static MRT_NOINLINE void run_with_tail(float *to, const float *from, size_t count,
                                       const mrt_activation *activation) {
    size_t rest = count % LANES;
    size_t whole = count - rest;
    float tail[LANES];
    vf_store(tail, vf_load_first(from + whole, rest));
    run_whole_vectors(to, from, whole, activation);
    run_whole_vectors(tail, tail, LANES, activation);
    vf_store_first(to + whole, vf_load(tail), rest);
}

static void run(float *to, const float *from, size_t count, const mrt_activation *activation) {
    if (count % LANES)
        run_with_tail(to, from, count, activation);
    else
        run_whole_vectors(to, from, count, activation);
}

MRT_DEFINE_KERNELS(activation_kernels) = {.run = run};
