/* Greedy decoding with a cache, written by hand, on the weights of HuggingFaceTB/SmolLM2-135M-Instruct:
 *
 *     curl -fLo smollm2.safetensors \
 *         https://huggingface.co/HuggingFaceTB/SmolLM2-135M-Instruct/resolve/main/model.safetensors
 *     echo 504 3575 282 4649 314 | example_decoder smollm2.safetensors 20        # The capital of France is
 *
 * It prints the ids of up to that many tokens that follow the prompt. A third argument names a .npy file for
 * the logits of the last one. The weights stay in the bf16 of the file; WEIGHT_TYPE can ask for another type.
 */
#include "transformer.h"

#include <math.h>

enum { LAYERS = 30, HEADS = 9, KEY_HEADS = 3, HEAD_SIZE = 64, MAX_TOKENS = 8192, END_OF_TURN = 2 };
static const mrt_weight_type WEIGHT_TYPE = MRT_WEIGHTS_AS_GIVEN;
static const float EPSILON = 1e-5F;
static const double ROTARY_BASE = 100000;

/* The columns of the fused projection. */
static const mrt_heads query_heads = {HEADS, HEAD_SIZE, 0};
static const mrt_heads key_heads = {KEY_HEADS, HEAD_SIZE, .first_column = (HEADS * HEAD_SIZE)};
static const mrt_heads value_heads = {KEY_HEADS, HEAD_SIZE, .first_column = (HEADS + KEY_HEADS) * HEAD_SIZE};

typedef struct layer {
    mrt_mat before_attention, before_mlp; /* the gammas of two norms */
    mrt_linear *qkv, *attention_output, *gate, *up, *down;
} layer;

typedef struct decoder {
    mrt_linear *words; /* the table of embeddings, which is also the last layer */
    layer layers[LAYERS];
    mrt_mat before_logits;
} decoder;

/* What one conversation keeps from step to step. */
typedef struct history {
    int tokens;
    mrt_mat keys[LAYERS], values[LAYERS]; /* [KEY_HEADS, capacity, HEAD_SIZE] */
    mrt_mat cosines, sines;               /* [capacity, HEAD_SIZE / 2] */
} history;

static layer load_layer(const mrt_safetensors *file, int index) {
    module from = {file, WEIGHT_TYPE};
    snprintf(from.prefix, sizeof from.prefix, "model.layers.%d.", index);
    const char *const *qkv = NAMES("self_attn.q_proj", "self_attn.k_proj", "self_attn.v_proj");
    return (layer){.before_attention = load_tensor(&from, "input_layernorm", "weight"),
                   .before_mlp = load_tensor(&from, "post_attention_layernorm", "weight"),
                   .qkv = load_linear(&from, qkv, false, MRT_IDENTITY),
                   .attention_output = load_linear(&from, NAMES("self_attn.o_proj"), false, MRT_IDENTITY),
                   .gate = load_linear(&from, NAMES("mlp.gate_proj"), false, MRT_SWISH),
                   .up = load_linear(&from, NAMES("mlp.up_proj"), false, MRT_IDENTITY),
                   .down = load_linear(&from, NAMES("mlp.down_proj"), false, MRT_IDENTITY)};
}

static void load_decoder(decoder *model, const char *path) {
    mrt_safetensors *file = checked(mrt_safetensors_open(path));
    const module top = {file, WEIGHT_TYPE, "model."};
    model->words = load_linear(&top, NAMES("embed_tokens"), false, MRT_IDENTITY);
    model->before_logits = load_tensor(&top, "norm", "weight");
    for (int i = 0; i < LAYERS; i++)
        model->layers[i] = load_layer(file, i);
    mrt_safetensors_close(file);
}

static void destroy_decoder(decoder *model) {
    mrt_linear_destroy(model->words);
    mrt_mat_release(&model->before_logits);
    for (layer *each = model->layers; each < model->layers + LAYERS; each++) {
        mrt_mat_release(&each->before_attention);
        mrt_mat_release(&each->before_mlp);
        mrt_linear_destroy(each->qkv);
        mrt_linear_destroy(each->attention_output);
        mrt_linear_destroy(each->gate);
        mrt_linear_destroy(each->up);
        mrt_linear_destroy(each->down);
    }
}

static void create_history(history *past, int capacity) {
    for (int i = 0; i < LAYERS; i++) {
        check(mrt_mat_create_3d(&past->keys[i], HEAD_SIZE, capacity, KEY_HEADS, MRT_F32, NULL));
        check(mrt_mat_create_3d(&past->values[i], HEAD_SIZE, capacity, KEY_HEADS, MRT_F32, NULL));
    }
    check(mrt_mat_create_2d(&past->cosines, HEAD_SIZE / 2, capacity, MRT_F32, NULL));
    check(mrt_mat_create_like(&past->sines, &past->cosines, NULL));
    for (int position = 0; position < capacity; position++) {
        float *cosines = mrt_mat_row_data(&past->cosines, position, 0, 0);
        float *sines = mrt_mat_row_data(&past->sines, position, 0, 0);
        for (int pair = 0; pair < HEAD_SIZE / 2; pair++) {
            double angle = position * pow(ROTARY_BASE, -2.0 * pair / HEAD_SIZE);
            cosines[pair] = (float)cos(angle);
            sines[pair] = (float)sin(angle);
        }
    }
}

static void destroy_history(history *past) {
    for (int i = 0; i < LAYERS; i++) {
        mrt_mat_release(&past->keys[i]);
        mrt_mat_release(&past->values[i]);
    }
    mrt_mat_release(&past->cosines);
    mrt_mat_release(&past->sines);
}

/* Each of these two adds its result to `x`, which has a row for each new token. */
static void run_attention(const layer *weights, history *past, int index, mrt_mat *x) {
    mrt_mat normed = {0}, qkv = {0}, attended = {0};
    check(mrt_rms_norm(&normed, x, &weights->before_attention, -1, EPSILON, NULL));
    check(mrt_linear_run(weights->qkv, &qkv, &normed, NULL));

    /* The keys follow the queries, so one call rotates both. */
    mrt_rotary_options rotary = {.heads = {HEADS + KEY_HEADS, HEAD_SIZE}, .first_position = past->tokens};
    check(mrt_rotary_embed(&qkv, &qkv, &past->cosines, &past->sines, &rotary, NULL));
    check(mrt_cache_append(&past->keys[index], &qkv, past->tokens, &key_heads, NULL));
    check(mrt_cache_append(&past->values[index], &qkv, past->tokens, &value_heads, NULL));

    mrt_attention_options options = {.query = query_heads,
                                     .key_count = past->tokens + x->h,
                                     .causal = true,
                                     .causal_offset = past->tokens};
    check(mrt_attention(&attended, &qkv, &past->keys[index], &past->values[index], &options, NULL));
    check(mrt_linear_run_add(weights->attention_output, x, &attended, x, NULL));
    mrt_mat_release(&normed);
    mrt_mat_release(&qkv);
    mrt_mat_release(&attended);
}

static void run_mlp(const layer *weights, mrt_mat *x) {
    mrt_mat normed = {0}, gate = {0}, hidden = {0};
    check(mrt_rms_norm(&normed, x, &weights->before_mlp, -1, EPSILON, NULL));
    check(mrt_linear_run(weights->gate, &gate, &normed, NULL));
    check(mrt_linear_run(weights->up, &hidden, &normed, NULL));
    check(mrt_binary(&hidden, &hidden, &gate, MRT_MULTIPLY, NULL, NULL));
    check(mrt_linear_run_add(weights->down, x, &hidden, x, NULL));
    mrt_mat_release(&normed);
    mrt_mat_release(&gate);
    mrt_mat_release(&hidden);
}

/* Takes in `ids`, and replaces them with the likeliest next token. */
static void step(const decoder *model, history *past, mrt_mat *ids, mrt_mat *logits) {
    mrt_mat x = {0};
    check(mrt_linear_take(model->words, &x, ids, NULL));
    for (int i = 0; i < LAYERS; i++) {
        run_attention(&model->layers[i], past, i, &x);
        run_mlp(&model->layers[i], &x);
    }
    past->tokens += ids->w;

    check(mrt_mat_rows(&x, &x, x.h - 1, 1)); /* only the last token predicts the next */
    check(mrt_rms_norm(&x, &x, &model->before_logits, -1, EPSILON, NULL));
    check(mrt_linear_run(model->words, logits, &x, NULL));
    mrt_mat_release(&x);
    mrt_mat_release(ids);
    check(mrt_argmax(ids, logits, -1, NULL, NULL));
}

int main(int argc, char **argv) {
    char *end = NULL;
    long count = argc == 3 || argc == 4 ? strtol(argv[2], &end, 10) : 0;
    if (count < 1 || count >= MAX_TOKENS || *end) {
        fprintf(stderr, "usage: %s WEIGHTS.safetensors COUNT [LOGITS.npy] < TOKEN_IDS\n", argv[0]);
        return 2;
    }
    static decoder model;
    static history past;
    mrt_mat ids = {0}, logits = {0};
    if (!read_ids(&ids, MAX_TOKENS - (int)count))
        fail("stdin has no token ids");
    load_decoder(&model, argv[1]);
    create_history(&past, ids.w + (int)count);
    start_runtime();

    double start = now_ms();
    int made = 0;
    while (made < count) {
        step(&model, &past, &ids, &logits);
        int next = *(const int32_t *)ids.data;
        printf("%s%d", made > 0 ? " " : "", next);
        fflush(stdout);
        made++;
        if (next == END_OF_TURN)
            break;
    }
    puts("");
    fprintf(stderr, "%d tokens in %.0f ms\n", made, now_ms() - start);
    if (argc == 4)
        check(mrt_npy_save(argv[3], &logits));

    mrt_mat_release(&ids);
    mrt_mat_release(&logits);
    destroy_history(&past);
    destroy_decoder(&model);
    stop_runtime();
    return 0;
}
