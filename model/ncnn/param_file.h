/* An ncnn graph file as it is written: layers, the blobs that join them, and their numbered parameters. */
#ifndef MRT_MODEL_NCNN_PARAM_FILE_H
#define MRT_MODEL_NCNN_PARAM_FILE_H

#include "model/graph/store.h"

enum {
    MAX_GRAPH_FILE_BYTES = 32 << 20,
    PARAM_MAGIC = 7767517,
    PARAM_ID_COUNT = 32,
    PARAM_ARRAY_KEY = -23300, /* an array with id 3 has the key -23303 */
    MAX_PARAMS = 64,          /* of one layer, where an id may be given again */
    MAX_LAYERS = 65536,
    MAX_BLOBS = 262144,
    MAX_LAYER_BLOBS = 1024, /* inputs, or outputs, of one layer */
    MAX_ARRAY_ITEMS = 16384,
    MAX_NAME_BYTES = 255
};

typedef enum param_kind { PARAM_NUMBER, PARAM_ARRAY, PARAM_STRING } param_kind;

typedef struct param {
    const struct param *next;
    int id;
    param_kind kind;
    const char *text; /* a string */
    int count;
    double items[]; /* a number, or an array */
} param;

typedef struct layer {
    const char *type, *name;
    int line; /* in a binary graph, the line that the layer has in the text form */
    int input_count, output_count;
    int *inputs, *outputs; /* blob numbers */
    const param *params;   /* the last in the file comes first */
} layer;

typedef struct param_file {
    const char *path;
    bool is_binary; /* its numbers have no type: each is held as the int32 with the same bits */
    int layer_count, blob_count;
    layer *layers;
    const char **blob_names; /* NULL for a blob that no layer produces */
} param_file;

/* Each fills a `file` of which only the path is set, from `memory`. Text may be UTF-8 or UTF-16. */
mrt_status mrt_param_parse_text(param_file *file, const void *bytes, size_t size, store *memory);
mrt_status mrt_param_parse_binary(param_file *file, const void *bytes, size_t size, store *memory);

static inline uint32_t little_endian_word(const unsigned char *bytes) {
    return bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

static inline bool param_file_is_binary(const void *bytes, size_t size) {
    return size >= 4 && little_endian_word(bytes) == PARAM_MAGIC;
}

/* For the two parsers: these allocate what the counts in `file` and in `target` call for. */
mrt_status mrt_param_allocate_layers(param_file *file, store *memory);
mrt_status mrt_param_allocate_blobs(layer *target, store *memory);
param *mrt_param_add(layer *target, int id, param_kind kind, int count, store *memory);

/* NULL if the layer does not give it. */
const param *mrt_param_find(const layer *source, int id);

#endif
