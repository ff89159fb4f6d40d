/* Trained models: load one, and run it on any number of threads, at any input size. Link matrt::model.
 *
 *     mrt_model *model = mrt_model_load("detector.param", NULL);
 *     mrt_runner *runner = mrt_runner_create(model, NULL);
 *     mrt_runner_set(runner, NULL, &image);
 *     mrt_runner_run(runner, NULL);
 *     mrt_runner_get(runner, &boxes, NULL);
 *
 * A model holds the graph and the packed weights. It never changes, so threads share it. A runner holds one
 * thread's inputs, outputs and memory. docs/models.md lists the layers and the limits. */
#ifndef MATRT_MODEL_H
#define MATRT_MODEL_H

#include "gemm.h"

MRT_BEGIN_DECLS

/* ---- Shapes ---- */

enum { MRT_MAX_RANK = 8, MRT_UNKNOWN = -1 };

/* A shape as the model's file means it: outermost first, of rank 0 to 8, and with extents that may be 0.
 *
 * A Mat has rank 1 to 4, so the two differ at the edge. An input Mat of a lower rank than the model demands
 * gets leading 1s. An output drops leading 1s down to rank 3, and merges its outer axes past rank 4. */
typedef struct mrt_tensor_shape {
    int rank;
    int extents[MRT_MAX_RANK];
} mrt_tensor_shape;

/* An input or an output. */
typedef struct mrt_port {
    const char *name;       /* lives as long as the model */
    mrt_dtype dtype;        /* of its Mat: i32 serves 64-bit integers too, and u8 serves bool */
    mrt_tensor_shape shape; /* the rank, or any extent, may be MRT_UNKNOWN */
    bool has_fixed_rank; /* the file demands this rank and the known extents; otherwise they are only usual */
    const char *type;    /* in the model: "f32", "i32", "i64", "i8", "u8" or "bool" */
    size_t reserved[3];
} mrt_port;

/* ---- Custom layers ---- */

/* A layer of the file. It is valid during a `create` callback only. */
typedef struct mrt_layer mrt_layer;

/* These copy up to `capacity` values of a parameter, and return how many it has: 0 if the layer lacks it. A
 * key is an id in an ncnn graph, such as "0", and an attribute's name in ONNX. */
MRT_API int mrt_layer_ints(const mrt_layer *layer, int *values, int capacity, const char *key);
MRT_API int mrt_layer_floats(const mrt_layer *layer, float *values, int capacity, const char *key);

/* NULL if the parameter is absent, or is no string. */
MRT_API const char *mrt_layer_text(const mrt_layer *layer, const char *key);

/* Makes `weights` a 1D f32 Mat of the next `count` values of an ncnn weight file. A `tagged` block starts
 * with a word that gives its encoding, as a convolution's kernel does; a bias has none. */
MRT_API mrt_status mrt_layer_read_weights(mrt_layer *layer, mrt_mat *weights, int count, bool tagged);

/* A layer type of your own, or your version of a built-in one. Its inputs and outputs are dense f32 Mats,
 * shaped as a model's outputs are. Several threads may call `shapes` and `run` at once. A callback's failure
 * becomes that of the load or the run. */
typedef struct mrt_custom_layer {
    const char *type; /* as in the file; "#256" and so on in a binary ncnn graph */
    void *user;
    /* Optional. Called for each layer of the type. `*state` starts as `user`. */
    mrt_status (*create)(void **state, mrt_layer *layer);
    /* Optional. Each of `outputs` starts as the first input's shape. */
    mrt_status (*shapes)(const void *state, mrt_tensor_shape *outputs, int output_count,
                         const mrt_tensor_shape *inputs, int input_count);
    /* Fills `outputs`, which are already allocated. */
    mrt_status (*run)(const void *state, mrt_mat *outputs, int output_count, const mrt_mat *inputs,
                      int input_count, const mrt_context *context);
    /* Optional. Called once for each `create` that succeeded. */
    void (*destroy)(void *state);
    size_t reserved[4];
} mrt_custom_layer;

/* ---- Models ---- */

typedef struct mrt_model_options {
    /* Where an ncnn graph's weights are. By default NAME.param has them in NAME.bin. */
    const char *weights_path;
    const void *weights; /* or in memory, which is not needed after the load */
    size_t weight_bytes;
    bool random_weights; /* or nowhere: seeded values that keep activations in range, for timing */
    FILE *weights_copy;  /* receives them, random ones too, as an fp32 .bin */

    /* Any blobs, by name. Named inputs come first, and then those of the file that are still needed. Named
     * outputs replace those of the file. What the outputs do not need is dropped, and need not be supported.
     */
    const char *const *inputs;
    int input_count;
    const char *const *outputs;
    int output_count;

    /* The usual shapes of the first inputs, to pick the best algorithms; any size still runs. */
    const mrt_shape *input_hints;
    int input_hint_count;

    const mrt_custom_layer *custom_layers;
    int custom_layer_count;

    bool forbid_winograd; /* it rounds more than the other algorithms */
    bool forbid_fusion;   /* each layer runs by itself, as it is written */
    /* Reads no weights and refuses no layer. Such a model answers questions, but has no runners. */
    bool describe_only;

    const char *name;             /* for messages about a model in memory; default "model" */
    mrt_allocator *allocator;     /* for the graph and the packed weights; default the system allocator */
    mrt_thread_pool *thread_pool; /* packs the weights, if the allocator is shared; default this thread's */

    /* How linear layers and large tables of embeddings keep their weights; by default as the file does. */
    mrt_weight_type weight_type;

    /* A file of packed weights, which this load maps if it fits, and otherwise writes for the next. One that
     * cannot be written is no failure. A path that holds anything else is left alone, and gives
     * MRT_ERR_ARGUMENT. */
    const char *cache_path;
    size_t reserved[14];
} mrt_model_options;

typedef struct mrt_model mrt_model;

/* The content tells the format. A model with layers that are not supported gives MRT_ERR_UNSUPPORTED, and a
 * message that lists them. The files may go once the call returns, but must not be written over while the
 * model lives: large tables are read from them in place. */
MRT_API mrt_model *mrt_model_load(const char *path, const mrt_model_options *options);

/* The same from `bytes` of memory, which are not needed afterwards. */
MRT_API mrt_model *mrt_model_load_memory(const void *data, size_t bytes, const mrt_model_options *options);

/* Safe while runners live: the model goes away with the last of them. */
MRT_API void mrt_model_destroy(mrt_model *model);

typedef struct mrt_model_info {
    const char *format; /* "ncnn" or "onnx" */
    int input_count, output_count;
    int layer_count;     /* in the file */
    size_t weight_count; /* values in the weights that the outputs need */
    /* After the last block of an ncnn weight file, which may mean the wrong file. */
    size_t unread_weight_bytes;
    const char *cache_failure; /* why the cache could not be written, or NULL; lives as long as the model */
    bool is_from_cache;        /* the load found the packed weights there */
    size_t reserved[6];
} mrt_model_info;

/* All zero for NULL. */
MRT_API mrt_model_info mrt_model_get_info(const mrt_model *model);

/* An input has the shape that the file gives it. An output has the one that follows from the inputs' hints or
 * shapes, where those are all known. */
MRT_API mrt_status mrt_model_get_input(const mrt_model *model, mrt_port *input, int index);
MRT_API mrt_status mrt_model_get_output(const mrt_model *model, mrt_port *output, int index);

/* A layer as the file has it. The strings live as long as the model. */
typedef struct mrt_layer_info {
    const char *type, *name;
    int line;            /* of an ncnn graph; in ONNX, the node's number from 1 */
    const char *refusal; /* why it cannot run, if the outputs need it; otherwise NULL */
    size_t reserved[4];
} mrt_layer_info;

MRT_API mrt_status mrt_model_get_layer(const mrt_model *model, mrt_layer_info *layer, int index);

/* ---- Runners ---- */

typedef struct mrt_runner_options {
    bool profile;                    /* time each call of a run */
    mrt_allocator *allocator;        /* for the runner and its plans; default the system allocator */
    mrt_allocator *output_allocator; /* default: the blob allocator of each run */
    size_t reserved[8];
} mrt_runner_options;

/* Owned by its creator, and used by one thread at a time. It is cheap to make. */
typedef struct mrt_runner mrt_runner;

MRT_API mrt_runner *mrt_runner_create(const mrt_model *model, const mrt_runner_options *options);

/* Outputs that you hold stay valid. */
MRT_API void mrt_runner_destroy(mrt_runner *runner);

/* Sets an input, by name or the first for NULL, until it is replaced. The runner shares the Mat, which may
 * have any packing, and never changes it. An empty Mat has no elements, as a cache has at first. */
MRT_API mrt_status mrt_runner_set(mrt_runner *runner, const char *name, const mrt_mat *mat);

/* The same, for a shape that no Mat has: one of rank 5 or more, or with an extent of 0. `mat` holds its
 * elements in order. */
MRT_API mrt_status mrt_runner_set_shaped(mrt_runner *runner, const char *name, const mrt_mat *mat,
                                         const mrt_tensor_shape *shape);

/* Takes activations from the context's blob allocator and scratch from its workspace allocator, and never
 * ends a pass on either. In place of the system allocator it uses memory of its own, which it keeps, so that
 * a warm run makes no heap call. A failure names the layer, leaves no outputs, and does not spoil the next
 * run. */
MRT_API mrt_status mrt_runner_run(mrt_runner *runner, const mrt_context *context);

/* Makes `mat` an output of the last run, by name or the first for NULL: an unpacked, counted Mat, which later
 * runs leave alone and which may be set as an input. An output with no elements, such as the boxes of a
 * detector that found nothing, gives MRT_OK and an empty Mat. */
MRT_API mrt_status mrt_runner_get(const mrt_runner *runner, mrt_mat *mat, const char *name);

/* That output's shape as the model means it. */
MRT_API mrt_status mrt_runner_get_shape(const mrt_runner *runner, mrt_tensor_shape *shape, const char *name);

/* Lets go of the memory and the plans that the runner keeps between runs. NULL is ignored. */
MRT_API void mrt_runner_trim(mrt_runner *runner);

/* One call of a run. The strings live as long as the model. */
typedef struct mrt_call_profile {
    const char *layer;      /* the name of the first layer whose work it does */
    int line;               /* as in mrt_layer_info */
    const char *op;         /* such as "conv" */
    const char *algorithm;  /* such as "winograd-f4" or "view"; NULL if there was no choice */
    int fused;              /* further steps whose work it has taken over */
    mrt_tensor_shape shape; /* of its first output */
    double seconds;
    double flops; /* of a product, counted as direct; 0 for other calls */
    size_t reserved[4];
} mrt_call_profile;

/* The calls of the last run, in order; none without the `profile` option. */
MRT_API int mrt_runner_call_count(const mrt_runner *runner);
MRT_API mrt_status mrt_runner_get_call(const mrt_runner *runner, mrt_call_profile *call, int index);

MRT_END_DECLS

#endif
