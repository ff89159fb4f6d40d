/* ncnn's blobs have no types: Embed, Dequantize and Requantize layers take the bits of their input as
 * integers. */
#ifndef MRT_MODEL_NCNN_TOKEN_IDS_H
#define MRT_MODEL_NCNN_TOKEN_IDS_H

#include "model/ncnn/param_file.h"

/* Sets `holds_ids` for each blob that reaches such a layer through layers that only move elements. */
void mrt_find_token_ids(bool *holds_ids, const param_file *file);

#endif
