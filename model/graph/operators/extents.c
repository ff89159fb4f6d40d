/* A list of extents, each a constant or a multiple of an input's extent. It is known when a size is planned.
 */
#include "model/graph/operators/fused.h"

static mrt_status infer(const inference *plan) {
    const extents_attributes *a = plan->node->attributes;
    void *elements;
    MRT_TRY(mrt_infer_known_output(plan, TYPE_I64, &a->shape, &elements));
    int64_t *numbers = elements;
    for (size_t i = 0; i < shape_count(&a->shape); i++) {
        numbers[i] = a->elements[i].factor;
        if (a->elements[i].input != NO_INPUT)
            numbers[i] *= input_shape(plan, a->elements[i].input)->extents[a->elements[i].axis];
    }
    return MRT_OK;
}

const node_operator mrt_operator_extents = {.name = "extents",
                                            .infer = infer,
                                            .attribute_bytes = sizeof(extents_attributes),
                                            .shape_only = INPUTS_FROM(0)};
