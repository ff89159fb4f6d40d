/* The one loop behind every elementwise op, called a map: output = activation(formula(terms)). The terms are
 * the operands, which broadcast. */
#ifndef MRT_OPS_ELEMENTWISE_MAP_H
#define MRT_OPS_ELEMENTWISE_MAP_H

#include "ops/elementwise/function_kernels.h"
#include "ops/operand.h"

/* An operand, laid along the output's grid. Its elements are floats, or the bytes of a mask. */
typedef struct map_term {
    const void *data;
    size_t stride[GRID_AXES]; /* 0 along an axis that stretches */
    size_t period;            /* the elements of one cell: the output's packing, or 1 for a scalar */
    const void *end;          /* set if the last cell is cut short there */
} map_term;

typedef struct map_formula {
    formula kind;
    float_function function;   /* for FORMULA_FUNCTION */
    bool function_is_costly;   /* and so worth threads sooner */
    mrt_activation activation; /* resolved */
    map_term terms[MAX_TERMS]; /* those that the formula lacks stay zero */
} map_formula;

/* A Mat that has the output's packing and, but for extents of 1, its shape. */
map_term mrt_map_mat_term(const mrt_mat *mat);

/* A value for each channel of `output`. */
map_term mrt_map_channel_term(const float *values, const mrt_mat *output);

static inline bool mat_is_scalar(const mrt_mat *mat) {
    return mat->w == 1 && mat->h == 1 && mat->d == 1 && mat->c == 1;
}

static inline map_term map_scalar_term(const void *value) { return (map_term){.data = value, .period = 1}; }

/* Copies the caller's activation, which may be NULL, and resolves it. */
static inline mrt_status map_set_activation(const op_call *call, map_formula *map,
                                            const mrt_activation *activation) {
    map->activation = activation ? *activation : (mrt_activation){MRT_IDENTITY};
    return mrt_op_resolve_activation(call->name, &map->activation);
}

/* Fills `output` on the call's threads. It cannot fail. */
void mrt_map(const op_call *call, const mrt_mat *output, const map_formula *map);

/* Makes `input`, of the output's shape and any packing, the first term, and maps. It takes no workspace. */
mrt_status mrt_map_input(op_call *call, const mrt_mat *output, const mrt_mat *input, map_formula *map);

#endif
