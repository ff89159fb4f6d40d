#include "benchmarks/allocators/workloads.h"

#include "benchmarks/allocators/networks.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A trace is played in a loop, so its sizes do come again. For them to count as ever-changing, there must be
 * more of them than the planned allocator remembers. */
enum { FIXED_PASSES = 3, CHANGING_PASSES = 30, ALTERNATING_PASSES = 40 };

enum { USUAL_SIDE = 224, LEAST_SIDE = 96, SIDE_RANGE = 320, FRAME_W = 640, FRAME_H = 480 };

typedef enum size_rule { ONE_SIZE, RANDOM_SIZES, GROWING_SIZES, FOUR_SIZES } size_rule;

static const struct {
    const char *name;
    network_function *networks[2]; /* each pass takes one of them at random */
    size_rule sizes;
    bool from_a_frame; /* each pass begins by making a camera's frame, which it keeps to the end */
} workloads[RECORDED_WORKLOADS] = {
    {"network.fixed", {run_mobilenet_v2}, ONE_SIZE},
    {"network.changing", {run_mobilenet_v2}, RANDOM_SIZES},
    {"network.alternating", {run_mobilenet_v2}, FOUR_SIZES},
    {"googlenet", {run_googlenet}, ONE_SIZE},
    {"resnet50", {run_resnet50}, ONE_SIZE},
    {"squeezenet", {run_squeezenet}, ONE_SIZE},
    {"vit_small", {run_vit_small}, ONE_SIZE},
    {"squeezenet.growing", {run_squeezenet}, GROWING_SIZES},
    {"two_networks.alternating", {run_mobilenet_v2, run_squeezenet}, FOUR_SIZES, .from_a_frame = true}};

const char *recorded_workload_name(size_t index) { return workloads[index].name; }
bool recorded_workload_alternates(size_t index) { return workloads[index].sizes == FOUR_SIZES; }

static int pass_count(size_rule sizes) {
    switch (sizes) {
    case ONE_SIZE: return FIXED_PASSES;
    case FOUR_SIZES: return ALTERNATING_PASSES;
    default: return CHANGING_PASSES;
    }
}

static mrt_pair input_size(size_rule sizes, int pass, unsigned short random[3]) {
    static const mrt_pair four_sizes[] = {{224, 224}, {160, 160}, {320, 192}, {192, 320}};
    mrt_pair size = {USUAL_SIDE, USUAL_SIDE};
    if (sizes == RANDOM_SIZES) {
        size.w = LEAST_SIDE + (int)(nrand48(random) % SIDE_RANGE);
        size.h = LEAST_SIDE + (int)(nrand48(random) % SIDE_RANGE);
    } else if (sizes == GROWING_SIZES) {
        size.w = size.h = LEAST_SIDE + SIDE_RANGE * pass / CHANGING_PASSES;
    } else if (sizes == FOUR_SIZES) {
        size = four_sizes[(size_t)nrand48(random) % COUNT_OF(four_sizes)];
    }
    return size;
}

static mrt_status make_image(mrt_mat *image, mrt_pair size, mrt_allocator *allocator) {
    mrt_status status = mrt_mat_create_3d(image, size.w, size.h, 3, MRT_F32, allocator);
    return status == MRT_OK ? mrt_mat_fill(image, 1) : status;
}

static bool run_pass(network_function *run, network_state *net, mrt_pair size, bool from_a_frame,
                     mrt_allocator *recorder) {
    net->context = (mrt_context){.blob_allocator = recorder,
                                 .workspace_allocator = recorder,
                                 .pack_output = true,
                                 .forbid_openblas = true};
    net->next_conv = net->next_linear = 0;
    mrt_mat frame = {0}, x = {0};
    if (from_a_frame)
        net->status = make_image(&frame, (mrt_pair){FRAME_W, FRAME_H}, recorder);
    if (net->status == MRT_OK)
        net->status = make_image(&x, size, recorder);
    run(net, &x);
    mrt_mat_release(&x);
    mrt_mat_release(&frame);
    mrt_allocator_end_pass(recorder);
    return net->status == MRT_OK;
}

static bool run_passes(size_t index, mrt_allocator *recorder) {
    network_function *const *networks = workloads[index].networks;
    size_rule sizes = workloads[index].sizes;
    network_state nets[2] = {0};
    unsigned short random[3] = {1};
    bool ok = true;
    for (int pass = 0; ok && pass < pass_count(sizes); pass++) {
        long which = networks[1] ? nrand48(random) % 2 : 0;
        mrt_pair size = input_size(sizes, pass, random);
        ok = run_pass(networks[which], &nets[which], size, workloads[index].from_a_frame, recorder);
    }
    destroy_layers(&nets[0]);
    destroy_layers(&nets[1]);
    return ok;
}

static bool record_into(const char *path, size_t index) {
    mrt_allocator *recorder = mrt_recorder_create(path, NULL);
    bool ok = recorder && run_passes(index, recorder) && mrt_recorder_flush(recorder) == MRT_OK;
    mrt_allocator_destroy(recorder);
    return ok || FAIL("recording %s: %s", workloads[index].name, mrt_last_error());
}

bool record_network(allocation_trace *trace, size_t index) {
    const char *folder = getenv("TMPDIR");
    char path[4096];
    snprintf(path, sizeof path, "%s/matrt-trace-XXXXXX", folder && *folder ? folder : P_tmpdir);
    int file = mkstemp(path);
    if (file < 0)
        return FAIL("cannot create %s: %s", path, strerror(errno));
    close(file);
    bool ok = record_into(path, index) && trace_load(trace, path);
    unlink(path);
    return ok;
}

static size_t log_uniform_size(size_t largest_bytes, unsigned short random[3]) {
    const double least_bytes = 64;
    return (size_t)(least_bytes * pow((double)largest_bytes / least_bytes, erand48(random)));
}

bool make_churn(allocation_trace *trace, uint32_t live_blocks, uint32_t busy_blocks, size_t replacements,
                size_t largest_bytes, unsigned seed) {
    size_t *sizes = calloc(live_blocks, sizeof *sizes);
    if (!sizes)
        return FAIL("out of memory");
    unsigned short random[3] = {0, 0, (unsigned short)seed};
    bool ok = true;
    for (uint32_t slot = 0; ok && slot < live_blocks; slot++) {
        sizes[slot] = log_uniform_size(largest_bytes, random);
        ok = trace_append(trace, (trace_event){sizes[slot], slot, TRACE_ALLOCATE});
    }
    for (size_t i = 0; ok && i < replacements; i++) {
        uint32_t slot = live_blocks - busy_blocks + (uint32_t)nrand48(random) % busy_blocks;
        ok = trace_append(trace, (trace_event){sizes[slot], slot, TRACE_FREE});
        sizes[slot] = log_uniform_size(largest_bytes, random);
        ok = ok && trace_append(trace, (trace_event){sizes[slot], slot, TRACE_ALLOCATE});
    }
    for (uint32_t slot = 0; ok && slot < live_blocks; slot++)
        ok = trace_append(trace, (trace_event){sizes[slot], slot, TRACE_FREE});
    free(sizes);
    return ok && trace_append(trace, (trace_event){.action = TRACE_END_PASS});
}
