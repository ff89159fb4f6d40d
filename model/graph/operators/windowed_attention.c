/* Attention within the windows of an image, as in Swin, where each window has a mask of its own. */
#include "model/graph/operators/fused.h"

/* Each image's windows are one sample, and one call of attention. */
static mrt_status infer(const inference *plan) {
    step *s = plan->step;
    MRT_TRY(mrt_operator_attention.infer(plan));
    s->run = mrt_operator_attention.run;
    int windows = input_shape(plan, ATTENTION_MASK)->extents[0];
    int batch = output_tensor(plan, 0)->shape.extents[0];
    if (batch % windows != 0)
        return MRT_FAIL(MRT_ERR_SHAPE, "a batch of %d does not divide among the mask's %d windows", batch,
                        windows);
    s->samples = batch / windows;
    for (int i = 0; i < ATTENTION_MASK; i++)
        s->inputs[i].view = layout_with_extent(s->inputs[i].view, 0, windows);
    s->inputs[ATTENTION_MASK].shared = true;
    s->outputs[0].view = layout_with_extent(s->outputs[0].view, 0, windows);
    s->outputs[0].dense = true;
    return MRT_OK;
}

const node_operator mrt_operator_windowed_attention = {.name = "attention",
                                                       .infer = infer,
                                                       .attribute_bytes = sizeof(attention_attributes),
                                                       .traits = PREFERS_UNPACKED};
