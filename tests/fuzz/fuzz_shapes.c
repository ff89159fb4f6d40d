/* Shape tables and --shape arguments: whatever is accepted describes a layer that can be run. */
#include "benchmarks/layers/shapes.h"

#include <stdint.h>
#include <stdlib.h>

static bool can_run(const layer_shape *shape) {
    const conv_shape *conv = &shape->conv;
    if (shape->kind == LAYER_GEMM)
        return shape->gemm.m > 0 && shape->gemm.n > 0 && shape->gemm.k > 0;
    return conv->cin % conv->groups == 0 && conv_output_extent(conv, conv->w) > 0 &&
           conv->cin * conv->h * conv->w <= MAX_TENSOR_FLOATS;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    text_reader text;
    if (!text_from_memory(&text, "input", data, size, MAX_SHAPE_TABLE_BYTES))
        return 0;
    shape_list list = {0};
    add_shape_argument(&list, size % 2 ? LAYER_CONV : LAYER_GEMM, text.contents);
    add_shape_table(&list, &text);
    for (size_t i = 0; i < list.count; i++)
        if (!can_run(&list.shapes[i]))
            abort();
    free(list.shapes);
    text_close(&text);
    return 0;
}
