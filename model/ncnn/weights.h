/* An ncnn weight file (.bin), taken block by block, or seeded random values in its place. */
#ifndef MRT_MODEL_NCNN_WEIGHTS_H
#define MRT_MODEL_NCNN_WEIGHTS_H

#include "model/graph/import.h"

typedef struct weight_reader {
    graph *net;
    const mrt_model_options *options;
    const char *name; /* for messages; NULL if there is nowhere to read from */
    bool is_open;
    model_file file;
    size_t offset;
    size_t blocks; /* asked for so far */
    uint64_t random_state;
    bool has_fixed_random_values; /* see signal_power.h */
    mrt_status fatal;             /* a failure of the file as a whole, and not of one layer */
} weight_reader;

typedef struct weight_block {
    mrt_tensor_shape shape;
    bool tagged;           /* a word that gives its encoding comes first; otherwise it is fp32 */
    float lowest, highest; /* of random values */
    bool may_be_int8;      /* the layer has scales, so the constant may be of i8 */
} weight_block;

/* `graph_path` is NULL for a graph in memory. A file that is only implied by its name is not opened until a
 * layer has weights. */
mrt_status mrt_weights_open(weight_reader *reader, graph *net, const char *graph_path,
                            const mrt_model_options *options);

/* Makes `*constant` the next block. */
mrt_status mrt_weights_read(weight_reader *reader, value **constant, const weight_block *block);

static inline size_t weights_unread_bytes(const weight_reader *reader) {
    return reader->file.size - reader->offset;
}

#endif
