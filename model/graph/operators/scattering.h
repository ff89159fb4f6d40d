/* Reading and writing at places that a tensor of indices gives. These take every type. A negative index
 * counts from the end, and one that is out of range is an error which gives it. */
#ifndef MRT_MODEL_OPERATORS_SCATTERING_H
#define MRT_MODEL_OPERATORS_SCATTERING_H

#include "model/graph/operator.h"

#include <matrt/elementwise.h>

enum { SCATTER_DATA, SCATTER_INDICES, SCATTER_UPDATES };

typedef struct scatter_attributes {
    /* Each innermost row of the indices picks a slice, along the axes that follow the `batch_axes` which the
     * two share. Otherwise each index picks one element along `axis`, as in NumPy's take_along_axis. */
    bool by_rows;
    int axis, batch_axes;
    bool combines; /* an update with what is there, by `op`, rather than replacing it */
    mrt_binary_op op;
} scatter_attributes;

/* The first reads those places. The second gives a copy of the data with the updates in them. */
extern const node_operator mrt_operator_gather, mrt_operator_scatter;

#endif
