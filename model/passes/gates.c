/* GELU, mish, hard swish and hard sigmoid, which exporters spell out as x times a gate of x. The constants
 * may stand anywhere in the product, so they are gathered first and checked afterwards. */
#include "model/graph/operators/arithmetic.h"
#include "model/graph/operators/pointwise.h"
#include "model/passes/patterns.h"

enum { TERMS = 4, MOST_NESTED_STEPS = 6 };

static const double ROOT_HALF = 0.70710678;
static const double ROOT_OF_TWO_OVER_PI = 0.79788456;
static const double GELU_CUBIC_TERM = 0.044715;

/* A cubic in x, lowest power first. */
typedef struct cubic {
    double terms[TERMS];
} cubic;

/* It fails if the product has a higher power. */
static bool multiply_cubics(cubic *a, cubic b) {
    cubic product = {{0}};
    for (int i = 0; i < TERMS; i++)
        for (int j = 0; j < TERMS; j++) {
            if (i + j < TERMS)
                product.terms[i + j] += a->terms[i] * b.terms[j];
            else if (a->terms[i] != 0 && b.terms[j] != 0)
                return false;
        }
    *a = product;
    return true;
}

/* Whether `v` is a cubic in `x`, by steps that only the pattern that ends at `last` reads. */
static bool find_cubic(cubic *found, value *v, const value *x, const node *last, int depth) {
    *found = (cubic){{0, 1}};
    if (v == x)
        return true;
    const node *n = depth < MOST_NESTED_STEPS ? mrt_private_producer(v, last) : NULL;
    if (!n || n->op != &mrt_operator_binary)
        return false;
    scaled_value scaled = {v, 1, 0};
    if (mrt_undo_scalar_step(&scaled, n)) {
        if (!find_cubic(found, scaled.x, x, last, depth + 1))
            return false;
        for (int i = 0; i < TERMS; i++)
            found->terms[i] *= scaled.scale;
        found->terms[0] += scaled.shift;
        return true;
    }
    cubic left;
    double exponent;
    if (!find_cubic(&left, n->inputs[0], x, last, depth + 1))
        return false;
    if (is_binary(n, MRT_POWER) && mrt_scalar_operand(n, 1, &exponent) && (exponent == 2 || exponent == 3)) {
        *found = left;
        for (int factors = 1; factors < (int)exponent; factors++)
            if (!multiply_cubics(found, left))
                return false;
        return true;
    }
    if (!find_cubic(found, n->inputs[1], x, last, depth + 1))
        return false;
    if (is_binary(n, MRT_MULTIPLY))
        return multiply_cubics(found, left);
    if (!is_binary(n, MRT_ADD))
        return false;
    for (int i = 0; i < TERMS; i++)
        found->terms[i] += left.terms[i];
    return true;
}

static bool is_odd_cubic(cubic found, double linear, double cubed) {
    return found.terms[0] == 0 && is_close(found.terms[1], linear) && found.terms[2] == 0 &&
           is_close(found.terms[3], cubed);
}

static mrt_activation_kind kind_of(const node *n) {
    return n && n->op == &mrt_operator_activation ? n->activation.kind : MRT_IDENTITY;
}

static bool is_erf(const node *n) {
    const unary_attributes *a = n->attributes;
    return n->op == &mrt_operator_unary && !a->function && a->op == MRT_ERF;
}

/* Whether `gate`, the result of `clip`, lies in [0, 1]; and if so the hard sigmoid of slope * x + offset. */
static bool find_hard_sigmoid(mrt_activation *found, scaled_value gate, const node *clip, double slope,
                              double offset) {
    if (kind_of(clip) != MRT_CLIP || clip->activation.alpha != 0 || gate.shift != 0 || gate.scale <= 0 ||
        !is_close(gate.scale * clip->activation.beta, 1))
        return false;
    *found = (mrt_activation){MRT_HARD_SIGMOID, (float)(slope * gate.scale), (float)(offset * gate.scale)};
    return found->alpha != 0;
}

/* The activation that x * gate is, or the identity. */
static mrt_activation activation_of_product(const value *x, scaled_value gate, const node *last) {
    const mrt_activation none = {MRT_IDENTITY};
    const node *function = mrt_private_producer(gate.x, last);
    if (!function || function->input_count != 1)
        return none;
    bool is_bare = is_close(gate.scale, 1) && gate.shift == 0;
    const node *inner = mrt_private_producer(function->inputs[0], last);
    if (is_bare && kind_of(function) == MRT_TANH && kind_of(inner) == MRT_SOFTPLUS && inner->inputs[0] == x)
        return (mrt_activation){MRT_MISH};

    cubic argument;
    if (!find_cubic(&argument, function->inputs[0], x, last, 0))
        return none;
    bool is_mapped_to_unit_range = is_close(gate.scale, 0.5) && is_close(gate.shift, 0.5); /* from [-1, 1] */
    if (is_mapped_to_unit_range && is_erf(function) && is_odd_cubic(argument, ROOT_HALF, 0))
        return (mrt_activation){MRT_GELU};
    if (is_mapped_to_unit_range && kind_of(function) == MRT_TANH &&
        is_odd_cubic(argument, ROOT_OF_TWO_OVER_PI, ROOT_OF_TWO_OVER_PI * GELU_CUBIC_TERM))
        return (mrt_activation){MRT_GELU_TANH};
    mrt_activation hard;
    bool is_linear = argument.terms[2] == 0 && argument.terms[3] == 0;
    if (is_linear && find_hard_sigmoid(&hard, gate, function, argument.terms[1], argument.terms[0]))
        return (mrt_activation){MRT_HARD_SWISH, hard.alpha, hard.beta};
    return none;
}

static mrt_status recast_as_activation(graph *net, node *n, value *x, mrt_activation activation) {
    MRT_TRY(mrt_node_recast(net, n, &mrt_operator_activation, &x, 1));
    n->activation = activation;
    return MRT_OK;
}

static mrt_status fuse_product(graph *net, node *n, const node *product, double scale) {
    for (int side = 0; side < 2; side++) {
        scaled_value factor = mrt_undo_scalar_steps(product->inputs[side], n);
        scaled_value gate = mrt_undo_scalar_steps(product->inputs[!side], n);
        gate.scale *= scale * factor.scale;
        gate.shift *= scale * factor.scale;
        mrt_activation activation = activation_of_product(factor.x, gate, n);
        if (factor.shift == 0 && activation.kind != MRT_IDENTITY)
            return recast_as_activation(net, n, factor.x, activation);
    }
    return MRT_OK;
}

mrt_status mrt_fuse_gate(graph *net, node *n) {
    if ((!is_binary(n, MRT_MULTIPLY) && !is_binary(n, MRT_DIVIDE)) || has_activation(n))
        return MRT_OK;
    scaled_value result = {n->outputs[0], 1, 0};
    const node *before = n; /* or, if `n` only scales, the node before it */
    if (mrt_undo_scalar_step(&result, n))
        before = mrt_private_producer(result.x, n);
    if (is_binary(before, MRT_MULTIPLY))
        return fuse_product(net, n, before, result.scale);
    if (kind_of(before) != MRT_CLIP)
        return MRT_OK;
    scaled_value argument = mrt_undo_scalar_steps(before->inputs[0], n);
    mrt_activation hard;
    if (find_hard_sigmoid(&hard, result, before, argument.scale, argument.shift))
        return recast_as_activation(net, n, argument.x, hard);
    return MRT_OK;
}
