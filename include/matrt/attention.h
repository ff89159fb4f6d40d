/* Attention, the cache of keys and values that a decoder keeps for it, and rotary position embedding.
 *
 *     // 12 heads of 64, read where one projection left them: qkv is [tokens, 3 * 768]
 *     mrt_attention_options fused = {.query = {12, 64}, .key = {12, 64, 768}, .value = {12, 64, 1536}};
 *     mrt_attention(&output, &qkv, &qkv, &qkv, &fused, NULL);    // output is [tokens, 768]
 *
 * These ops read unpacked Mats where they lie, and are fastest on them. */
#ifndef MATRT_ATTENTION_H
#define MATRT_ATTENTION_H

#include "context.h"

MRT_BEGIN_DECLS

/* Where the heads are in a Mat, which has one of two layouts.
 *
 * Heads first, if all of this is zero: [heads, tokens, size] or [batch, heads, tokens, size]. A Mat of lower
 * rank is one head.
 *
 * Tokens first, if `count` is given: [tokens, columns] or [batch, tokens, columns], with the heads side by
 * side in each row. A 1D Mat is one token. Other columns may lie before and after the heads. */
typedef struct mrt_heads {
    int count;
    int size; /* of each head; 0: the heads fill the rest of the row */
    int first_column;
} mrt_heads;

typedef enum mrt_head_layout {
    MRT_LAYOUT_OF_QUERY = 0,
    MRT_HEADS_FIRST, /* [heads, queries, value size], after the batch if an operand has one */
    MRT_TOKENS_FIRST /* [queries, heads * value size], likewise */
} mrt_head_layout;

typedef struct mrt_attention_options {
    mrt_heads query, key, value;
    mrt_head_layout output_layout;
    float scale;   /* 0: 1 / sqrt(the size of a query's head) */
    int key_count; /* only this many first keys and values are used: the filled part of a cache; 0: all */
    /* Query i sees only keys 0 to i + causal_offset. With a cache, the offset is the number of tokens that
     * came before the first query. */
    bool causal;
    int causal_offset;
    /* Added to the scaled scores, so -infinity hides a key. It broadcasts to [batch, heads, queries, keys] as
     * in NumPy. NULL or empty: none. */
    const mrt_mat *mask;
    size_t reserved[6];
} mrt_attention_options;

/* output = softmax(scale * query transpose(key) + mask) value, for each head.
 *
 * Keys and values have the same tokens and heads, and may differ in size. Their heads must divide the
 * query's, and each serves that many neighbouring heads of it. An operand with no batch, or a batch of 1,
 * serves the whole batch. A query that sees no key gives zeros. The workspace never holds all the scores. */
MRT_API mrt_status mrt_attention(mrt_mat *output, const mrt_mat *query, const mrt_mat *key,
                                 const mrt_mat *value, const mrt_attention_options *options,
                                 const mrt_context *context);

/* Copies the tokens of `input` into `cache` after its first `filled` tokens, and touches nothing else.
 *
 * The caller creates the cache, heads first and with room for all the tokens to come; one that is too short
 * gives MRT_ERR_SHAPE. It has the batch, heads, size and element type of `input`, which `heads` describes.
 * Attention takes the filled part by `key_count`, or as a view from mrt_mat_rows. */
MRT_API mrt_status mrt_cache_append(mrt_mat *cache, const mrt_mat *input, int filled, const mrt_heads *heads,
                                    const mrt_context *context);

typedef struct mrt_rotary_options {
    mrt_heads heads;
    /* Pairs are neighbours, as in GPT-J; otherwise they are i and i + rotary_size / 2, as in Llama. */
    bool interleaved;
    int rotary_size; /* this many first values of each head are rotated, an even number; 0: all */
    /* Token t takes row first_position + t of the tables, or row first_position + positions[t]. `positions`
     * is i32, [tokens] or [batch, tokens], or NULL or empty. */
    int first_position;
    const mrt_mat *positions;
    size_t reserved[4];
} mrt_rotary_options;

/* Turns each pair (x, y) of each head into (x cos - y sin, y cos + x sin). All other values are copied, so
 * the output has the shape of `input`. It works in place.
 *
 * The two tables have one shape, [positions, w] or [batch, positions, w]. A row has a value for each pair
 * (w is rotary_size / 2), or one for each rotated value (w is rotary_size). */
MRT_API mrt_status mrt_rotary_embed(mrt_mat *output, const mrt_mat *input, const mrt_mat *cosines,
                                    const mrt_mat *sines, const mrt_rotary_options *options,
                                    const mrt_context *context);

MRT_END_DECLS

#endif
