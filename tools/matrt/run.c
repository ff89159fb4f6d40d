/* `matrt run`: an ncnn model on an image or an array. */
#include "tools/common/allocator_names.h"
#include "tools/common/clock.h"
#include "tools/common/numbers.h"
#include "tools/common/options.h"
#include "tools/inputs/input_file.h"
#include "tools/matrt/commands.h"
#include "tools/model/output_files.h"
#include "tools/model/report.h"

#include <errno.h>
#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_ALLOCATOR "planned"

enum {
    WARM_UP_PASSES = 2, /* the planned allocator watches one, and first touches its slab in the next */
    MAX_REPEAT = 1000000,
    DEFAULT_TOP = 5,
    FIRST_INPUT_OPERAND = 2,
    MAX_INPUTS = 16
};

typedef struct request {
    word_list operands;
    const char *allocator, *out, *labels, *trace, *saved_weights;
    int threads, repeat, top;
    bool json, profile;
    mrt_pixel_options pixels;
    model_options model;
} request;

/* What a run holds, so that one place can let go of it. */
typedef struct run {
    model model;
    label_list labels;
    mrt_mat inputs[MAX_INPUTS];
    mrt_allocator *allocator, *recorder;
    double *seconds;
} run;

static const char *channel_order_name(int index) {
    static const char *const names[] = {"rgb", "bgr", "rgba", "bgra", "gray"}; /* as mrt_pixel_format */
    return (size_t)index < COUNT_OF(names) ? names[index] : NULL;
}

/* Cuts `text` at each `separator` into at most `most` numbers, and returns their count; 0 if it cannot. */
static int parse_numbers(const char *text, char separator, double *numbers, int most) {
    for (int count = 0; count < most; count++) {
        char item[64] = {0};
        size_t length = strcspn(text, (char[]){separator, '\0'});
        if (length >= sizeof item || !parse_double(memcpy(item, text, length), &numbers[count]))
            return 0;
        if (text[length] == '\0')
            return count + 1;
        text += length + 1;
    }
    return 0;
}

static void parse_size_option(const char *text, mrt_pair *size) {
    double sides[2] = {0};
    int count = parse_numbers(text, 'x', sides, 2);
    for (int i = 0; i < count; i++)
        if (sides[i] < 1 || sides[i] > MRT_MAX_EXTENT || sides[i] != trunc(sides[i]))
            count = 0;
    if (count == 0)
        exit(print_misuse("--size is '%s', but must be WxH, such as 320x240, or one side of a square", text));
    *size = (mrt_pair){(int)sides[0], (int)sides[count - 1]};
}

/* One value serves every channel. */
static void parse_channel_option(const char *name, const char *text, float values[4], bool may_be_zero) {
    double numbers[4] = {0};
    int count = parse_numbers(text, ',', numbers, 4);
    if (count == 0 || count == 2)
        exit(print_misuse(
            "--%s is '%s', but must be 1, 3 or 4 numbers with commas between, such as 0.5 or 104,117,123",
            name, text));
    for (int c = 0; c < (count == 1 ? 4 : count); c++) {
        double number = numbers[count == 1 ? 0 : c];
        if (fabs(number) > FLT_MAX || (!may_be_zero && (float)number == 0))
            exit(print_misuse("--%s holds %g, which is out of range", name, number));
        values[c] = (float)number;
    }
}

static bool is_named_as_graph(const char *path) {
    const char *dot = strrchr(path, '.');
    return dot && strcmp(dot, ".param") == 0;
}

static request parse_request(int argc, char **argv) {
    request r = {.allocator = DEFAULT_ALLOCATOR, .repeat = 1, .top = -1};
    const char *isa = NULL, *size = NULL, *channels = NULL, *mean = NULL, *scale = NULL;
    const command_option options[] = {
        {"out", "DIR", "write each output as DIR/NAME.npy", .text = &r.out},
        ISA_OPTION(&isa),
        THREADS_OPTION(&r.threads),
        {"allocator", "NAME", ALLOCATOR_NAMES "\n(default " DEFAULT_ALLOCATOR ")", .text = &r.allocator},
        {"repeat", "N", "time N passes, after a warm-up (default 1)", .integer = &r.repeat, .lowest = 1,
         .highest = MAX_REPEAT},
        {"json", NULL, "print one JSON object", .flag = &r.json},
        {"profile", NULL, "give each layer's time, GFLOP/s and algorithm, and the memory",
         .flag = &r.profile},
        {"trace", "FILE", "record every allocation, for `matrt trace`", .text = &r.trace},
        {"size", "WxH", "resize an image (default: the model's size, or else the image's)", .text = &size},
        {"letterbox", NULL, "keep an image's proportions, between black bars", .flag = &r.pixels.letterbox},
        {"channels", "ORDER", "rgb (default), bgr, rgba, bgra or gray", .text = &channels},
        {"mean", "A,B,C", "subtract from the channels of an image, which run from 0 to 255", .text = &mean},
        {"scale", "A,B,C", "then multiply by these", .text = &scale},
        {"top", "N", "list the N largest values of each output (default 5 with labels)", .integer = &r.top,
         .highest = MAX_RANKED},
        {"labels", "FILE", "the names of the classes, one a line", .text = &r.labels},
        {"no-winograd", NULL, "do without Winograd, which rounds more", .flag = &r.model.forbid_winograd},
        {"save-weights", "FILE", "write the weights, random ones too, as a new fp32 MODEL.bin",
         .text = &r.saved_weights},
        {0}};
    const command_syntax syntax = {
        "matrt run MODEL.param MODEL.bin INPUT... [options]",
        "Runs an ncnn model. Each INPUT is an image or a .npy file.\n"
        "`-` for MODEL.bin makes seeded random weights.\n\n"
        "An image needs the channel order, mean and scale that the model was trained with:\n"
        "  matrt run squeezenet.param squeezenet.bin cat.png --channels bgr --mean 104,117,123 --top 5",
        options, FIRST_INPUT_OPERAND + 1, FIRST_INPUT_OPERAND + MAX_INPUTS};
    r.operands = parse_command_line(&syntax, argc, argv);
    if (is_named_as_graph(r.operands.words[1]) && !is_named_as_graph(r.operands.words[0]))
        exit(print_misuse("the graph, %s, comes before the weights", r.operands.words[1]));
    choose_by_name("allocator", r.allocator, allocator_name);
    if (r.top < 0)
        r.top = r.labels ? DEFAULT_TOP : 0;
    if (size)
        parse_size_option(size, &r.pixels.size);
    if (channels)
        r.pixels.format =
            (mrt_pixel_format)(MRT_RGB + choose_by_name("channel order", channels, channel_order_name));
    if (mean)
        parse_channel_option("mean", mean, r.pixels.mean, true);
    if (scale)
        parse_channel_option("scale", scale, r.pixels.scale, false);
    apply_isa_option(isa);
    return r;
}

static bool load_inputs(run *job, const request *r, mrt_shape *shapes) {
    const model *m = &job->model;
    int given = r->operands.count - FIRST_INPUT_OPERAND;
    if (given != m->input_count)
        return FAIL("%s has %d Input layers, and needs a file for each, but got %d", m->file.path,
                    m->input_count, given);
    for (int i = 0; i < given; i++) {
        if (!input_file_load(&job->inputs[i], r->operands.words[FIRST_INPUT_OPERAND + i], m->inputs[i].hint,
                             &r->pixels))
            return false;
        shapes[i] = mrt_mat_shape(&job->inputs[i]);
    }
    return true;
}

static bool build_and_save(model *m, weight_source *weights, const mrt_shape *shapes, const request *r) {
    /* Only a new file, since the name could be that of the weights being read. */
    if (r->saved_weights && !(weights->copy = fopen(r->saved_weights, "wbx")))
        return FAIL("cannot create %s: %s", r->saved_weights, strerror(errno));
    bool ok = model_build(m, weights, shapes, &r->model);
    if (weights->copy && fclose(weights->copy) != 0 && ok)
        ok = FAIL("cannot write %s: %s", r->saved_weights, strerror(errno));
    if (weights->copy && !ok)
        remove(r->saved_weights);
    return ok;
}

static bool build(model *m, const mrt_shape *shapes, const request *r) {
    const char *path = r->operands.words[1];
    if (strcmp(path, "-") == 0)
        return build_and_save(m, &(weight_source){0}, shapes, r);
    FILE *file = fopen(path, "rb");
    if (!file)
        return FAIL("cannot open %s: %s", path, strerror(errno));
    weight_source weights = weights_from_file(file, path);
    bool ok = build_and_save(m, &weights, shapes, r);
    if (ok && weights_unread_bytes(&weights) > 0)
        print_notice("%s has %zu bytes more than the graph reads", path, weights_unread_bytes(&weights));
    fclose(file);
    return ok;
}

static bool labels_fit(const run *job, const char *path) {
    for (int i = 0; i < job->model.output_count; i++)
        if (mrt_mat_element_count(model_output(&job->model, i)) == job->labels.count)
            return true;
    return FAIL("%s has %zu labels, but no output has as many values", path, job->labels.count);
}

static bool load(run *job, const request *r) {
    mrt_shape shapes[MAX_INPUTS];
    return model_open(&job->model, r->operands.words[0], NULL) && load_inputs(job, r, shapes) &&
           build(&job->model, shapes, r) &&
           (!r->labels || (labels_open(&job->labels, r->labels) && labels_fit(job, r->labels))) &&
           (!r->out || output_files_prepare(&job->model, r->out));
}

static bool time_passes(run *job, const request *r, run_report *report) {
    job->allocator = create_named_allocator(r->allocator);
    if (job->allocator && r->trace)
        job->recorder = mrt_recorder_create(r->trace, &(mrt_recorder_options){.upstream = job->allocator});
    mrt_allocator *allocator = r->trace ? job->recorder : job->allocator;
    if (!allocator)
        return FAIL("%s", mrt_last_error());
    job->seconds = calloc(WARM_UP_PASSES + (size_t)r->repeat, sizeof *job->seconds);
    if (!job->seconds)
        return FAIL("out of memory");

    const mrt_context context = {.blob_allocator = allocator, .workspace_allocator = allocator};
    double next_progress = now_seconds() + 1;
    for (int pass = 0; pass < WARM_UP_PASSES + r->repeat; pass++) {
        double start = now_seconds();
        if (!model_run(&job->model, job->inputs, &context, r->profile && pass >= WARM_UP_PASSES))
            return false;
        job->seconds[pass] = now_seconds() - start;
        if (start > next_progress) {
            show_progress("pass %d of %d", pass + 1, WARM_UP_PASSES + r->repeat);
            next_progress = start + 1;
        }
    }
    clear_progress();
    report->first_seconds = job->seconds[0];
    report->median_seconds = median(job->seconds + WARM_UP_PASSES, (size_t)r->repeat);
    report->fastest_seconds = job->seconds[WARM_UP_PASSES];
    report->memory = mrt_allocator_get_stats(job->allocator);
    return !job->recorder || succeeded(mrt_recorder_flush(job->recorder));
}

static bool run_and_report(run *job, const request *r) {
    run_report report = {.model = &job->model,
                         .labels = &job->labels,
                         .top = r->top,
                         .profile = r->profile,
                         .allocator_name = r->allocator,
                         .repeat = r->repeat};
    double start = now_seconds();
    if (!load(job, r))
        return false;
    report.load_seconds = now_seconds() - start;
    report.threads = mrt_thread_pool_size(start_threads(r->threads));
    bool ok = time_passes(job, r, &report);
    stop_threads();
    if (!ok || (r->out && !output_files_write(&job->model, r->out)))
        return false;
    if (r->json)
        return report_print_json(&report);
    report_print(&report);
    return true;
}

int command_run(int argc, char **argv) {
    request r = parse_request(argc, argv);
    run job = {0};
    int exit_code = run_and_report(&job, &r) ? EXIT_SUCCESS : print_failure("%s", last_failure());
    model_close(&job.model);
    labels_close(&job.labels);
    for (int i = 0; i < MAX_INPUTS; i++)
        mrt_mat_release(&job.inputs[i]);
    mrt_allocator_destroy(job.recorder);
    mrt_allocator_destroy(job.allocator);
    free(job.seconds);
    return exit_code;
}
