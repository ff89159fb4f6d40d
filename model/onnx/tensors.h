/* ONNX's tensors and their types, as constants of a graph. */
#ifndef MRT_MODEL_ONNX_TENSORS_H
#define MRT_MODEL_ONNX_TENSORS_H

#include "model/graph/import.h"
#include "model/graph/name_table.h"
#include "model/onnx/schema.h"
#include "model/onnx/wire.h"

/* Refuses a type that is not supported. */
mrt_status mrt_onnx_type(onnx_type *type, int64_t number);

/* The type in which it is computed: f32 for every float, and a wider one for an integer that has no match. */
element_type mrt_onnx_held_as(onnx_type type);

static inline bool is_float(onnx_type type) { return mrt_onnx_held_as(type) == TYPE_F32; }

typedef struct tensor_reader {
    graph *net;
    const model_file *file;
    bool needs_no_weights;     /* external data that cannot be read counts as zeros */
    name_table external_files; /* its store is the importer's scratch */
} tensor_reader;

mrt_status mrt_onnx_read_tensor(tensor_reader *reader, value **constant, onnx_type *type, wire message);

/* The type and the shape of a declared input or output. */
mrt_status mrt_onnx_read_port(port *declared, onnx_type *type, wire message);

/* A copy that ends in a zero byte. */
mrt_status mrt_onnx_copy_text(store *memory, const char **copy, wire text);

#endif
