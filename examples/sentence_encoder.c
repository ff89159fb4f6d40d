/* A sentence encoder, written by hand, on the weights of sentence-transformers/all-MiniLM-L6-v2:
 *
 *     curl -fLo minilm.safetensors \
 *         https://huggingface.co/sentence-transformers/all-MiniLM-L6-v2/resolve/main/model.safetensors
 *     echo 101 7592 2088 102 | example_sentence_encoder minilm.safetensors       # [CLS] hello world [SEP]
 *
 * Each line of token ids gives a line of 384 numbers, and its time on stderr. The dot product of two such
 * lines says how alike their sentences are. */
#include "transformer.h"

enum { LAYERS = 6, HEADS = 12, HEAD_SIZE = 32, WIDTH = HEADS * HEAD_SIZE, MAX_TOKENS = 512 };
static const float EPSILON = 1e-12F;

typedef struct norm {
    mrt_mat gamma, beta;
} norm;

typedef struct layer {
    mrt_linear *qkv, *attention_output, *expand, *shrink;
    norm after_attention, after_mlp;
} layer;

typedef struct encoder {
    mrt_mat words, positions;
    norm after_embedding;
    layer layers[LAYERS];
} encoder;

static norm load_norm(const module *from, const char *name) {
    return (norm){load_tensor(from, name, "weight"), load_tensor(from, name, "bias")};
}

static layer load_layer(const mrt_safetensors *file, int index) {
    module from = {file};
    snprintf(from.prefix, sizeof from.prefix, "encoder.layer.%d.", index);
    const char *const *qkv = NAMES("attention.self.query", "attention.self.key", "attention.self.value");
    return (layer){.qkv = load_linear(&from, qkv, true, MRT_IDENTITY),
                   .attention_output =
                       load_linear(&from, NAMES("attention.output.dense"), true, MRT_IDENTITY),
                   .expand = load_linear(&from, NAMES("intermediate.dense"), true, MRT_GELU),
                   .shrink = load_linear(&from, NAMES("output.dense"), true, MRT_IDENTITY),
                   .after_attention = load_norm(&from, "attention.output.LayerNorm"),
                   .after_mlp = load_norm(&from, "output.LayerNorm")};
}

static void load_encoder(encoder *model, const char *path) {
    mrt_safetensors *file = checked(mrt_safetensors_open(path));
    const module embeddings = {file, .prefix = "embeddings."};
    model->words = load_tensor(&embeddings, "word_embeddings", "weight");
    model->after_embedding = load_norm(&embeddings, "LayerNorm");

    /* Every token of a single sentence has type 0, so that row is added to the positions once. */
    mrt_mat positions = load_tensor(&embeddings, "position_embeddings", "weight");
    mrt_mat type = load_tensor(&embeddings, "token_type_embeddings", "weight");
    check(mrt_mat_rows(&type, &type, 0, 1));
    check(mrt_binary(&model->positions, &positions, &type, MRT_ADD, NULL, NULL));
    mrt_mat_release(&positions);
    mrt_mat_release(&type);

    for (int i = 0; i < LAYERS; i++)
        model->layers[i] = load_layer(file, i);
    mrt_safetensors_close(file);
}

static void release_norm(norm *weights) {
    mrt_mat_release(&weights->gamma);
    mrt_mat_release(&weights->beta);
}

static void destroy_encoder(encoder *model) {
    mrt_mat_release(&model->words);
    mrt_mat_release(&model->positions);
    release_norm(&model->after_embedding);
    for (layer *each = model->layers; each < model->layers + LAYERS; each++) {
        mrt_linear_destroy(each->qkv);
        mrt_linear_destroy(each->attention_output);
        mrt_linear_destroy(each->expand);
        mrt_linear_destroy(each->shrink);
        release_norm(&each->after_attention);
        release_norm(&each->after_mlp);
    }
}

static void normalize(mrt_mat *x, const norm *weights) {
    check(mrt_layer_norm(x, x, &weights->gamma, &weights->beta, -1, EPSILON, NULL));
}

/* Updates `x`, which is [tokens, WIDTH]. */
static void run_layer(const layer *weights, mrt_mat *x) {
    const mrt_attention_options fused = {.query = {HEADS, HEAD_SIZE, 0},
                                         .key = {HEADS, HEAD_SIZE, WIDTH},
                                         .value = {HEADS, HEAD_SIZE, 2 * WIDTH}};
    mrt_mat qkv = {0}, attended = {0}, hidden = {0};
    check(mrt_linear_run(weights->qkv, &qkv, x, NULL));
    check(mrt_attention(&attended, &qkv, &qkv, &qkv, &fused, NULL));
    check(mrt_linear_run_add(weights->attention_output, x, &attended, x, NULL));
    normalize(x, &weights->after_attention);
    mrt_mat_release(&qkv);
    mrt_mat_release(&attended);

    check(mrt_linear_run(weights->expand, &hidden, x, NULL));
    check(mrt_linear_run_add(weights->shrink, x, &hidden, x, NULL));
    normalize(x, &weights->after_mlp);
    mrt_mat_release(&hidden);
}

static mrt_mat encode(const encoder *model, const mrt_mat *ids) {
    mrt_mat x = {0}, positions = {0}, embedding = {0};
    check(mrt_take(&x, &model->words, ids, 0, NULL));
    check(mrt_mat_rows(&positions, &model->positions, 0, ids->w));
    check(mrt_binary(&x, &x, &positions, MRT_ADD, NULL, NULL));
    normalize(&x, &model->after_embedding);
    for (int i = 0; i < LAYERS; i++)
        run_layer(&model->layers[i], &x);
    check(mrt_reduce(&embedding, &x, MRT_REDUCE_MEAN, (int[]){0}, 1, false, NULL));
    check(mrt_l2_normalize(&embedding, &embedding, 0, EPSILON, NULL));
    mrt_mat_release(&x);
    mrt_mat_release(&positions);
    return embedding;
}

int main(int argc, char **argv) {
    if (argc != 2) {
        fprintf(stderr, "usage: %s WEIGHTS.safetensors < LINES_OF_TOKEN_IDS\n", argv[0]);
        return 2;
    }
    static encoder model;
    load_encoder(&model, argv[1]);
    start_runtime();

    mrt_mat ids = {0};
    while (read_ids(&ids, MAX_TOKENS)) {
        double start = now_ms();
        mrt_mat embedding = encode(&model, &ids);
        fprintf(stderr, "%d tokens in %.3f ms\n", ids.w, now_ms() - start);
        const float *values = embedding.data;
        for (int i = 0; i < embedding.w; i++)
            printf("%.7f%c", values[i], i + 1 < embedding.w ? ' ' : '\n');
        fflush(stdout);
        mrt_mat_release(&embedding);
    }

    mrt_mat_release(&ids);
    destroy_encoder(&model);
    stop_runtime();
    return 0;
}
