/* The importer of ncnn's models: a graph (.param, or .param.bin) and its weights (.bin). */
#ifndef MRT_MODEL_NCNN_NCNN_H
#define MRT_MODEL_NCNN_NCNN_H

#include "model/graph/import.h"

/* Whether the file starts with ncnn's magic number in UTF-16, which other formats' marks could be taken for.
 */
bool mrt_ncnn_is_graph(const model_file *file);

mrt_status mrt_ncnn_import(graph *net, const model_file *file, const mrt_model_options *options);

#endif
