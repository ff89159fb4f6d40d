/* The checks that run convolutions. */
#include "benchmarks/checks/checker.h"
#include "benchmarks/harness/timing.h"
#include "tools/common/clock.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

static const double NORMAL_WEIGHT = 1e-2, DENORMAL_WEIGHT = 1e-40;

typedef struct sample_conv {
    const char *name;
    int side, inputs, outputs, kernel, stride, groups;
} sample_conv;

static const sample_conv sample_convs[] = {
    {"3x3", 24, 64, 64, 3, 1, 1},          {"3x3-deep", 12, 512, 512, 3, 1, 1},
    {"3x3-stride2", 28, 64, 128, 3, 2, 1}, {"1x1", 28, 128, 128, 1, 1, 1},
    {"stem", 112, 3, 32, 7, 2, 1},         {"depthwise", 56, 96, 96, 3, 1, 96},
    {"grouped", 28, 128, 128, 3, 1, 32},   {"1x1-deep", 28, 512, 512, 1, 1, 1}};

typedef struct layer {
    mrt_conv *conv;
    mrt_mat input, output;
    mrt_context context;
} layer;

static mrt_conv *create_conv(const sample_conv *sample, mrt_pair hint, double weight) {
    mrt_conv_options options = {.stride = {sample->stride, sample->stride},
                                .groups = sample->groups,
                                .padding = MRT_PAD_SAME_UPPER,
                                .input_hint = hint};
    mrt_mat weights = {0};
    bool filled = mrt_mat_create_4d(&weights, sample->kernel, sample->kernel, sample->inputs / sample->groups,
                                    sample->outputs, MRT_F32, NULL) == MRT_OK &&
                  mrt_mat_fill(&weights, weight) == MRT_OK;
    mrt_conv *conv = filled ? mrt_conv_create(&options, &weights, NULL) : NULL;
    mrt_mat_release(&weights);
    return conv;
}

/* Runs it once, so that later runs need no memory and cannot fail. Close it whatever the result. */
static bool open_layer(layer *l, const checker *check, const sample_conv *sample, mrt_pair size,
                       double weight) {
    *l = (layer){.conv = create_conv(sample, size, weight),
                 .context = {.workspace_allocator = check->workspace, .pack_output = true}};
    int elempack = sample->inputs < 4 ? 1 : mrt_native_elempack(); /* an image comes unpacked */
    mrt_shape shape = {.dims = 3, .w = size.w, .h = size.h, .d = 1, .c = sample->inputs};
    bool ran = l->conv && mrt_mat_create(&l->input, shape, MRT_F32, elempack, NULL) == MRT_OK &&
               mrt_mat_fill(&l->input, 0.5) == MRT_OK &&
               mrt_conv_run(l->conv, &l->output, &l->input, &l->context) == MRT_OK;
    return ran ? true : library_failure();
}

static void close_layer(layer *l) {
    mrt_conv_destroy(l->conv);
    mrt_mat_release(&l->input);
    mrt_mat_release(&l->output);
}

static void run_layer(void *user) {
    layer *l = user;
    mrt_conv_run(l->conv, &l->output, &l->input, &l->context);
}

static double process_cpu_seconds(void) { return (double)clock() / CLOCKS_PER_SEC; }

/* A small layer for each frame of a video. Between frames the workers must sleep. */
bool check_idle_cpu(checker *check, const char *name) {
    enum { FRAMES = 15, FRAME_NANOSECONDS = 33000000, MOST_PERCENT = 2 };
    const sample_conv *sample = &sample_convs[0];
    layer l;
    bool opened = open_layer(&l, check, sample, (mrt_pair){sample->side, sample->side}, NORMAL_WEIGHT);
    if (opened) {
        l.context.thread_pool = check->pool;
        wait_for_idle_threads();
        double times[FRAMES], busy[FRAMES];
        for (int frame = 0; frame < FRAMES; frame++) {
            double start = now_seconds();
            run_layer(&l);
            double end = now_seconds();
            double cpu_before = process_cpu_seconds();
            nanosleep(&(struct timespec){.tv_nsec = FRAME_NANOSECONDS}, NULL);
            busy[frame] = (process_cpu_seconds() - cpu_before) / (now_seconds() - end);
            times[frame] = end - start;
        }
        int workers = mrt_thread_pool_size(check->pool) - 1;
        judge(check, name, median(times, FRAMES) * 1e3, median(busy, FRAMES) * 100 / workers, MOST_PERCENT,
              "% of a CPU per worker");
    }
    close_layer(&l);
    return opened;
}

static bool check_denormals(checker *check, const char *name, const sample_conv *sample) {
    mrt_pair size = {sample->side, sample->side};
    layer plain = {0}, tiny = {0};
    contender rivals[] = {{run_layer, &plain}, {run_layer, &tiny}};
    bool timed = open_layer(&plain, check, sample, size, NORMAL_WEIGHT) &&
                 open_layer(&tiny, check, sample, size, DENORMAL_WEIGHT) &&
                 time_contenders(rivals, COUNT_OF(rivals), check->seconds);
    if (timed)
        judge(check, name, rivals[1].median_ms, rivals[1].median_ms / rivals[0].median_ms, NOISE_ALLOWANCE,
              "x the time with weights of 1e-2");
    close_layer(&plain);
    close_layer(&tiny);
    return timed;
}

/* In short pieces. On a long one memcpy writes whole lines without reading them first, which saves a third of
 * the traffic, and which a layer cannot do if the next is to find its output in the cache. */
static void copy_plane(void *user, size_t plane, int worker) {
    (void)worker;
    enum { PIECE_BYTES = 2048 };
    const layer *l = user;
    size_t bytes = l->input.cstep * l->input.elemsize;
    char *to = (char *)l->output.data + plane * bytes;
    const char *from = (const char *)l->input.data + plane * bytes;
    for (size_t at = 0; at < bytes; at += PIECE_BYTES)
        memcpy(to + at, from + at, bytes - at < PIECE_BYTES ? bytes - at : PIECE_BYTES);
}

/* The memory traffic of a layer whose output has the shape of its input, on the same threads, with none of
 * its arithmetic. */
static void copy_layer(void *user) {
    const layer *l = user;
    mrt_parallel_for(mrt_current_thread_pool(), (size_t)(l->input.c / l->input.elempack), copy_plane, user);
}

/* The time of two things that run at once, as the library's cost model has it: the longer, or more when they
 * are close, since then each sometimes waits for the other. */
static double overlapped(double a, double b) { return hypot(a, b); }

/* A depthwise layer does so little arithmetic that memory can be its limit, once the map outgrows a cache. So
 * there the large map may take as long as its arithmetic overlapped with a copy of its bytes. */
static bool check_growth(checker *check, const char *name, const sample_conv *sample) {
    enum { WIDENING = 2, HEIGHTENING = 5, AREA = WIDENING * HEIGHTENING };
    enum { SMALL, LARGE, LARGE_COPY };
    bool is_depthwise = sample->groups == sample->inputs;
    mrt_pair small_size = {sample->side, sample->side};
    mrt_pair large_size = {sample->side * WIDENING, sample->side * HEIGHTENING};
    layer small = {0}, large = {0};
    contender rivals[] = {
        [SMALL] = {run_layer, &small}, [LARGE] = {run_layer, &large}, [LARGE_COPY] = {copy_layer, &large}};
    bool timed = open_layer(&small, check, sample, small_size, NORMAL_WEIGHT) &&
                 open_layer(&large, check, sample, large_size, NORMAL_WEIGHT) &&
                 time_contenders(rivals, is_depthwise ? COUNT_OF(rivals) : LARGE_COPY, check->seconds);
    if (timed) {
        double expected = AREA * rivals[SMALL].median_ms;
        if (is_depthwise)
            expected = overlapped(expected, rivals[LARGE_COPY].median_ms);
        judge(check, name, rivals[LARGE].median_ms, rivals[LARGE].median_ms / expected, NOISE_ALLOWANCE,
              is_depthwise ? "x that at a tenth the area, overlapped with memcpy"
                           : "x the time per pixel at a tenth the area");
    }
    close_layer(&small);
    close_layer(&large);
    return timed;
}

static double shape_bytes(mrt_shape shape) { return (double)shape.w * shape.h * shape.c * sizeof(float); }

/* The worst case over sizes, packings and thread counts. */
static bool check_workspace(checker *check, const char *name, const sample_conv *sample) {
    mrt_conv *conv = create_conv(sample, (mrt_pair){0}, NORMAL_WEIGHT);
    bool answered = conv != NULL;
    double worst = 0;
    enum { SMALLEST_SIDE = 7, LARGEST_SIDE = 1792, BYTES_PER_THREAD = 2 << 20 };
    enum { THREADED = 1, PACKED_OUTPUT = 2, PACKED_INPUT = 4, VARIANTS = 8 };
    for (int side = SMALLEST_SIDE; answered && side <= LARGEST_SIDE; side *= 2)
        for (int variant = 0; answered && variant < VARIANTS; variant++) {
            mrt_context context = {.thread_pool = variant & THREADED ? check->pool : NULL,
                                   .pack_output = variant & PACKED_OUTPUT};
            mrt_shape input = {.dims = 3, .w = side, .h = side, .d = 1, .c = sample->inputs};
            int elempack = variant & PACKED_INPUT ? mrt_native_elempack() : 1;
            mrt_conv_plan plan = {0};
            answered = mrt_conv_query(conv, &plan, input, elempack, &context) == MRT_OK;
            int threads =
                context.thread_pool ? mrt_thread_pool_size(context.thread_pool) : check->options->threads;
            double budget =
                shape_bytes(input) + shape_bytes(plan.output_shape) + (double)BYTES_PER_THREAD * threads;
            worst = fmax(worst, (double)plan.workspace_bytes / budget);
        }
    mrt_conv_destroy(conv);
    if (answered)
        judge(check, name, NAN, worst, 1, "x (input + output + 2 MiB a thread)");
    return answered || library_failure();
}

static bool check_each_layer(checker *check, const char *prefix,
                             bool (*run)(checker *, const char *, const sample_conv *)) {
    for (size_t i = 0; i < COUNT_OF(sample_convs); i++) {
        char name[64];
        snprintf(name, sizeof name, "%s.%s", prefix, sample_convs[i].name);
        if (begin_case(check->options, name) && !run(check, name, &sample_convs[i]))
            return false;
    }
    return true;
}

bool check_convolutions(checker *check) {
    return check_each_layer(check, "denormals", check_denormals) &&
           check_each_layer(check, "growth", check_growth) &&
           check_each_layer(check, "workspace", check_workspace);
}
