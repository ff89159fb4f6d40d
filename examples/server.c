/* A server in miniature. The workers share one set of ops, which running never changes. Each swaps in
 * allocators of its own, so none waits for a lock. The main thread checks every answer and releases it. */
#include "check.h"

#include <matrt/matrt.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

enum { WORKERS = 4, REQUESTS = 64, CHANNELS = 32 };

typedef struct server {
    mrt_conv *stem, *body;
    atomic_int next_request;
    mrt_mat answers[REQUESTS];
} server;

typedef struct worker {
    server *server;
    mrt_allocator *blobs, *workspace;
    pthread_t thread;
} worker;

/* Small numbers in an arbitrary pattern, which stand in for trained weights and for a client's picture. */
static mrt_mat make_pattern(mrt_shape shape, int seed) {
    mrt_mat mat = {0};
    check(mrt_mat_create(&mat, shape, MRT_F32, 1, NULL));
    for (int c = 0; c < mat.c; c++) {
        float *channel = mrt_mat_channel_data(&mat, c);
        for (int i = 0; i < mat.w * mat.h * mat.d; i++)
            channel[i] = (float)((i * 7 + c * 3 + seed) % 11 - 5) / 16;
    }
    return mat;
}

static mrt_conv *make_conv(int inputs) {
    mrt_mat weights =
        make_pattern((mrt_shape){.dims = 4, .w = 3, .h = 3, .d = inputs, .c = CHANNELS}, inputs);
    const mrt_conv_options options = {.padding = MRT_PAD_SAME_UPPER, .activation = {MRT_RELU}};
    mrt_conv *conv = checked(mrt_conv_create(&options, &weights, NULL));
    mrt_mat_release(&weights);
    return conv;
}

/* No allocator is named: each call takes the calling thread's. The requests come in many sizes. */
static mrt_mat answer(const server *s, int request) {
    const mrt_context packed = {.pack_output = true};
    mrt_shape shape = {.dims = 3, .w = 16 + request % 9, .h = 16 + request % 5, .c = 3};
    mrt_mat picture = make_pattern(shape, request);
    mrt_mat edges = {0}, features = {0}, result = {0};
    check(mrt_conv_run(s->stem, &edges, &picture, &packed));
    check(mrt_conv_run(s->body, &features, &edges, &packed));
    check(mrt_global_pooling(&result, &features, MRT_POOLING_AVERAGE, NULL));
    mrt_mat_release(&picture);
    mrt_mat_release(&edges);
    mrt_mat_release(&features);
    return result;
}

static void *serve(void *argument) {
    worker *w = argument;
    mrt_swap_blob_allocator(w->blobs); /* which also hands the pool over to this thread */
    mrt_swap_workspace_allocator(w->workspace);
    for (;;) {
        int request = atomic_fetch_add(&w->server->next_request, 1);
        if (request >= REQUESTS)
            return NULL;
        w->server->answers[request] = answer(w->server, request);
    }
}

int main(void) {
    server s = {.stem = make_conv(3), .body = make_conv(CHANNELS)};
    worker workers[WORKERS];
    for (worker *w = workers; w < workers + WORKERS; w++) {
        *w = (worker){.server = &s,
                      .blobs = checked(mrt_unlocked_pool_create(NULL)),
                      .workspace = checked(mrt_unlocked_pool_create(NULL))};
        if (pthread_create(&w->thread, NULL, serve, w) != 0)
            fail("cannot start a thread");
    }
    for (worker *w = workers; w < workers + WORKERS; w++)
        pthread_join(w->thread, NULL);

    int right = 0;
    for (int request = 0; request < REQUESTS; request++) {
        mrt_mat expected = answer(&s, request);
        mrt_mat_difference difference;
        check(mrt_mat_compare(&difference, &s.answers[request], &expected, 0, 0));
        if (difference.mismatches == 0)
            right++;
        mrt_mat_release(&expected);
        mrt_mat_release(&s.answers[request]); /* back to the pool of a thread that has gone */
    }
    printf("%d of %d answers from %d workers equal the main thread's\n", right, REQUESTS, WORKERS);

    for (worker *w = workers; w < workers + WORKERS; w++) {
        mrt_allocator_destroy(w->blobs);
        mrt_allocator_destroy(w->workspace);
    }
    mrt_conv_destroy(s.stem);
    mrt_conv_destroy(s.body);
    return right == REQUESTS ? EXIT_SUCCESS : EXIT_FAILURE;
}
