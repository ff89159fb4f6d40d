/* What the two transformer examples share: reading weights and token ids, and setting up a thread. */
#ifndef EXAMPLES_TRANSFORMER_H
#define EXAMPLES_TRANSFORMER_H

#include "check.h"

#include <ctype.h>
#include <matrt/attention.h>
#include <matrt/indexing.h>
#include <matrt/matrt.h>
#include <matrt/reduce.h>
#include <matrt/safetensors.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static inline double now_ms(void) {
    struct timespec time;
    timespec_get(&time, TIME_UTC);
    return (double)time.tv_sec * 1e3 + (double)time.tv_nsec * 1e-6;
}

/* Gives this thread's ops every CPU, and a pool that keeps their memory from one call to the next. */
static inline void start_runtime(void) {
    mrt_swap_thread_pool(checked(mrt_thread_pool_create(0)));
    mrt_allocator *pool = checked(mrt_unlocked_pool_create(NULL));
    mrt_swap_blob_allocator(pool);
    mrt_swap_workspace_allocator(pool);
}

static inline void stop_runtime(void) {
    mrt_swap_workspace_allocator(NULL);
    mrt_allocator_destroy(mrt_swap_blob_allocator(NULL));
    mrt_thread_pool_destroy(mrt_swap_thread_pool(NULL));
}

/* The tensors of a file whose names start with one prefix. */
typedef struct module {
    const mrt_safetensors *file;
    mrt_weight_type weight_type; /* of its linear layers */
    char prefix[32];
} module;

static inline mrt_mat load_as_stored(const module *from, const char *name, const char *field) {
    char whole_name[128];
    snprintf(whole_name, sizeof whole_name, "%s%s.%s", from->prefix, name, field);
    mrt_mat mat = {0};
    check(mrt_safetensors_get(from->file, &mat, whole_name, NULL, NULL));
    return mat;
}

static inline mrt_mat load_tensor(const module *from, const char *name, const char *field) {
    mrt_mat mat = load_as_stored(from, name, field);
    check(mrt_mat_cast(&mat, &mat, MRT_F32, NULL));
    return mat;
}

/* The tensors of up to three layers, one below the other. `names` ends with NULL. */
static inline mrt_mat load_stacked(const module *from, const char *const *names, const char *field) {
    mrt_mat parts[3] = {{0}}, stacked = {0};
    int count = 0;
    for (; names[count]; count++)
        parts[count] = load_as_stored(from, names[count], field);
    if (count == 1)
        return parts[0];
    check(mrt_concat(&stacked, parts, count, 0, NULL));
    for (int i = 0; i < count; i++)
        mrt_mat_release(&parts[i]);
    return stacked;
}

/* One op that gives the outputs of all the named layers side by side. */
#define NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})
static inline mrt_linear *load_linear(const module *from, const char *const *names, bool has_bias,
                                      mrt_activation_kind activation) {
    mrt_mat weights = load_stacked(from, names, "weight");
    mrt_mat bias = has_bias ? load_stacked(from, names, "bias") : (mrt_mat){0};
    mrt_linear_options options = {.activation = {activation}, .weight_type = from->weight_type};
    mrt_linear *linear = checked(mrt_linear_create(&options, &weights, &bias));
    mrt_mat_release(&weights);
    mrt_mat_release(&bias);
    return linear;
}

/* Returns how many there are on the line. */
static inline int parse_ids(int32_t *ids, int most, char *line) {
    int count = 0;
    for (char *rest = line; *rest;) {
        if (isspace((unsigned char)*rest)) {
            rest++;
            continue;
        }
        long long id = -1;
        if (isdigit((unsigned char)*rest))
            id = strtoll(rest, &rest, 10);
        if (id < 0 || id > INT32_MAX)
            fail("token ids must be whole numbers from 0 up, with spaces between them");
        if (count == most)
            fail("the line has more tokens than the model takes");
        ids[count++] = (int32_t)id;
    }
    return count;
}

/* Reads the next line of stdin that has token ids on it. False at the end of the input. */
static inline bool read_ids(mrt_mat *ids, int most) {
    char *line = NULL;
    size_t line_bytes = 0;
    int count = 0;
    check(mrt_mat_create_1d(ids, most, MRT_I32, NULL));
    while (count == 0 && getline(&line, &line_bytes, stdin) > 0)
        count = parse_ids(ids->data, most, line);
    free(line);
    if (count)
        check(mrt_mat_range(ids, ids, 0, 0, count));
    return count > 0;
}

#endif
