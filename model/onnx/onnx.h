/* The importer of ONNX models. */
#ifndef MRT_MODEL_ONNX_ONNX_H
#define MRT_MODEL_ONNX_ONNX_H

#include "model/graph/import.h"

mrt_status mrt_onnx_import(graph *net, const model_file *file, const mrt_model_options *options);

#endif
