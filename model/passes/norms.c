/* Layer, RMS and group norms that an exporter has taken apart. Their scales and shifts follow as affines. */
#include "model/graph/operators/arithmetic.h"
#include "model/graph/operators/fused.h"
#include "model/graph/operators/pointwise.h"
#include "model/graph/operators/reductions.h"
#include "model/passes/symbols.h"

/* The x of which `n` is x ^ exponent, in any spelling; or NULL. */
static value *base_of_power(const node *n, double exponent) {
    static const struct {
        mrt_unary_op op;
        double exponent;
    } powers[] = {{MRT_SQUARE, 2}, {MRT_SQRT, 0.5}, {MRT_RSQRT, -0.5}, {MRT_RECIPROCAL, -1}};
    if (!n)
        return NULL;
    const unary_attributes *unary = n->attributes;
    for (size_t i = 0; n->op == &mrt_operator_unary && i < MRT_COUNT_OF(powers); i++)
        if (!unary->function && unary->op == powers[i].op && exponent == powers[i].exponent)
            return n->inputs[0];
    double number;
    if (is_binary(n, MRT_POWER) && mrt_scalar_operand(n, 1, &number) && number == exponent)
        return n->inputs[0];
    if (is_binary(n, MRT_MULTIPLY) && exponent == 2 && n->inputs[0] == n->inputs[1])
        return n->inputs[0];
    if (is_binary(n, MRT_DIVIDE) && exponent == -1 && mrt_scalar_operand(n, 0, &number) && number == 1)
        return n->inputs[1];
    return NULL;
}

static value *private_base(const value *power, double exponent, const node *last) {
    return power ? base_of_power(mrt_private_producer(power, last), exponent) : NULL;
}

/* If `n` is its input `side` over the root of something, that something; or NULL. */
static value *find_radicand(const node *n, int side) {
    const value *other = n->inputs[!side];
    if (is_binary(n, MRT_DIVIDE))
        return side == 0 ? private_base(other, 0.5, n) : NULL;
    value *radicand = private_base(other, -0.5, n);
    if (radicand)
        return radicand;
    const value *root = private_base(other, -1, n);
    return private_base(root, 0.5, n);
}

/* A run of neighbouring axes. */
typedef struct axis_run {
    int first, end;
} axis_run;

static bool is_mean(const node *n, axis_run *axes) {
    if (!n || n->op != &mrt_operator_reduce || !has_symbols(n->inputs[0]))
        return false;
    const reduce_attributes *a = n->attributes;
    bool is_reduced[MRT_MAX_RANK];
    if (a->op != MRT_REDUCE_MEAN || !a->keep_dims || !mrt_reduced_axes(n, is_reduced))
        return false;
    int count = 0;
    for (int axis = 0; axis < MRT_MAX_RANK; axis++)
        if (is_reduced[axis]) {
            if (count == 0)
                axes->first = axis;
            axes->end = axis + 1;
            count++;
        }
    return count > 0 && axes->end - axes->first == count;
}

/* The x of which `v` is x less its mean along `axes`; or NULL. */
static value *find_uncentred(const value *v, axis_run axes) {
    const node *difference = v->producer;
    if (!is_binary(difference, MRT_SUBTRACT) || has_activation(difference))
        return NULL;
    const node *mean = mrt_producer_of(difference, 1, NULL);
    axis_run own = {0};
    bool is_own_mean = is_mean(mean, &own) && mean->inputs[0] == difference->inputs[0];
    return is_own_mean && own.first == axes.first && own.end == axes.end ? mean->inputs[0] : NULL;
}

static mrt_status recast_as_norm(graph *net, node *n, value *x, axis_run axes, float epsilon, bool is_rms) {
    if (axes.end == rank_of(x)) {
        layer_norm_attributes a = {.axis = axes.first, .epsilon = epsilon, .is_rms = is_rms};
        return mrt_recast_with(net, n, &mrt_operator_layer_norm, &a, &x, 1);
    }
    if (axes.end > axes.first + 1)
        return MRT_OK;
    return mrt_recast_with(net, n, &mrt_operator_channel_norm,
                           &(channel_norm_attributes){axes.first, epsilon, is_rms}, &x, 1);
}

mrt_status mrt_fuse_layer_norm(graph *net, node *n) {
    if ((!is_binary(n, MRT_DIVIDE) && !is_binary(n, MRT_MULTIPLY)) || has_activation(n))
        return MRT_OK;
    for (int side = 0; side < 2; side++) {
        value *radicand = find_radicand(n, side);
        if (!radicand)
            continue;
        scaled_value variance = mrt_undo_scalar_steps(radicand, n);
        const node *mean = mrt_private_producer(variance.x, n);
        axis_run axes = {0};
        if (variance.scale != 1 || variance.shift < 0 || !is_mean(mean, &axes))
            continue;
        value *numerator = n->inputs[side];
        value *squared = private_base(mean->inputs[0], 2, n);
        if (!squared || squared->nominal.type != TYPE_F32)
            continue;
        /* The difference from the mean may be computed once for each of its two uses. */
        value *x = find_uncentred(numerator, axes);
        if (x && x == find_uncentred(squared, axes))
            return recast_as_norm(net, n, x, axes, (float)variance.shift, false);
        if (squared == numerator)
            return recast_as_norm(net, n, numerator, axes, (float)variance.shift, true);
    }
    return MRT_OK;
}

/* Repeats each group's value for its channels. */
static mrt_status spread_over_channels(graph *net, value **vector, int channels) {
    if (!*vector)
        return MRT_OK;
    const value *by_group = *vector;
    size_t group_size = (size_t)channels / tensor_count(&by_group->nominal);
    void *elements;
    *vector = mrt_constant_new(net, TYPE_F32, &(mrt_tensor_shape){1, {channels}}, &elements);
    if (!*vector)
        return allocation_failure();
    for (size_t c = 0; c < (size_t)channels; c++)
        mrt_constant_read(by_group, (float *)elements + c, c / group_size, 1);
    return MRT_OK;
}

/* PyTorch writes a group norm as an instance norm between two reshapes, which would unpack the Mat. */
mrt_status mrt_fuse_group_norm(graph *net, node *n) {
    const node *norm = mrt_is_reshape(n) ? mrt_open_producer_of(n, 0, &mrt_operator_group_norm) : NULL;
    const node *grouping = norm ? mrt_producer_of(norm, 0, &mrt_operator_reshape) : NULL;
    if (!grouping || !mrt_always_same_shape(grouping->inputs[0], n->outputs[0]))
        return MRT_OK;
    group_norm_attributes a = *(const group_norm_attributes *)norm->attributes;
    value *inputs[NORM_INPUT_COUNT] = {grouping->inputs[0], node_input(norm, NORM_GAMMA),
                                       node_input(norm, NORM_BETA)};
    const value *x = inputs[NORM_INPUT];
    const value *grouped = norm->inputs[0];
    bool is_instance_norm = a.groups == 0 && a.channel_axis == 1;
    if (!is_instance_norm || rank_of(x) < 3 || tensor_count(&x->nominal) == 0)
        return MRT_OK;
    bool keeps_batch = extents_equal(extent_of(x, 0), extent_of(grouped, 0));
    if (!keeps_batch || !is_fixed(x, 1) || !is_fixed(grouped, 1))
        return MRT_OK;
    a.groups = extent_of(grouped, 1).nominal;
    a.channels = extent_of(x, 1).nominal;
    for (int i = NORM_GAMMA; i < NORM_INPUT_COUNT; i++)
        if (inputs[i] && !inputs[i]->is_constant)
            return MRT_OK;
    if (a.channels % a.groups != 0)
        return MRT_OK;
    MRT_TRY(spread_over_channels(net, &inputs[NORM_GAMMA], a.channels));
    MRT_TRY(spread_over_channels(net, &inputs[NORM_BETA], a.channels));
    return mrt_recast_with(net, n, &mrt_operator_group_norm, &a, inputs, NORM_INPUT_COUNT);
}
