/* An allocator of your own, and inference that never goes to the heap once it is set up.
 *
 * All memory comes from `heap`, which counts its calls. A planned allocator on top of it watches the first
 * frame, takes one slab, and serves every later frame from that. */
#include "check.h"

#include <matrt/matrt.h>
#include <stdio.h>
#include <stdlib.h>

enum { SIDE = 32, CHANNELS = 16, WARM_UP_FRAMES = 2, FRAMES = 10 };

static void *counted_allocate(void *calls, size_t size, size_t alignment) {
    ++*(size_t *)calls;
    return aligned_alloc(alignment, mrt_align_size(size, alignment));
}

static void counted_free(void *calls, void *block, size_t size) {
    (void)size;
    ++*(size_t *)calls;
    free(block);
}

/* Each output channel is the mean of a 3x3 window over all input channels. */
static mrt_conv *make_blur(int inputs, mrt_allocator *heap) {
    mrt_mat weights = {0};
    check(mrt_mat_create_4d(&weights, 3, 3, inputs, CHANNELS, MRT_F32, heap));
    check(mrt_mat_fill(&weights, 1.0 / (9 * inputs)));
    mrt_conv *conv = checked(mrt_conv_create(&(mrt_conv_options){.allocator = heap}, &weights, NULL));
    mrt_mat_release(&weights);
    return conv;
}

/* Reads and writes the caller's own arrays, since wrapping allocates nothing. */
static void infer(mrt_conv *const layers[2], float result[CHANNELS], const float *frame,
                  const mrt_context *context) {
    mrt_mat input = {0}, hidden = {0}, features = {0}, output = {0};
    const mrt_shape frame_shape = {.dims = 3, .w = SIDE, .h = SIDE, .c = 1};
    const mrt_shape result_shape = {.dims = 1, .w = CHANNELS};
    check(mrt_mat_wrap_const(&input, frame, sizeof(float[SIDE][SIDE]), frame_shape, MRT_F32, NULL));
    check(mrt_mat_wrap(&output, result, sizeof(float[CHANNELS]), result_shape, MRT_F32, NULL));
    check(mrt_conv_run(layers[0], &hidden, &input, context));
    check(mrt_conv_run(layers[1], &features, &hidden, context));
    check(mrt_global_pooling(&output, &features, MRT_POOLING_MAX, context));
    mrt_mat_release(&hidden);
    mrt_mat_release(&features);
    mrt_allocator_end_pass(context->blob_allocator);
}

int main(void) {
    size_t heap_calls = 0;
    const mrt_allocator_callbacks callbacks = {
        .allocate = counted_allocate, .free = counted_free, .name = "counted heap"};
    mrt_allocator *heap = checked(mrt_allocator_create(&callbacks, &heap_calls));
    mrt_allocator *planned = checked(mrt_planned_create(&(mrt_planned_options){.upstream = heap}));
    mrt_conv *layers[] = {make_blur(1, heap), make_blur(CHANNELS, heap)};
    const mrt_context context = {.blob_allocator = planned,
                                 .workspace_allocator = planned,
                                 .pack_output = true,
                                 .forbid_openblas = true}; /* OpenBLAS allocates for itself */

    static float frame[SIDE * SIDE];
    float result[CHANNELS];
    size_t set_up_calls = 0;
    for (int number = 1; number <= WARM_UP_FRAMES + FRAMES; number++) {
        for (int i = 0; i < SIDE * SIDE; i++)
            frame[i] = (float)number;
        infer(layers, result, frame, &context);
        if (number == WARM_UP_FRAMES)
            set_up_calls = heap_calls;
    }
    size_t later_calls = heap_calls - set_up_calls;
    printf("%zu heap calls to set up, then %zu in %d frames; the last gives %.1f\n", set_up_calls,
           later_calls, FRAMES, result[0]);

    mrt_conv_destroy(layers[0]);
    mrt_conv_destroy(layers[1]);
    mrt_allocator_destroy(planned);
    mrt_allocator_destroy(heap);
    return later_calls == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
