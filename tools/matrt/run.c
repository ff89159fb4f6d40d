/* `matrt run`: a model on images or arrays. */
#include "base/os_file.h"
#include "tools/common/allocator_names.h"
#include "tools/common/clock.h"
#include "tools/common/numbers.h"
#include "tools/matrt/commands.h"
#include "tools/matrt/model_file.h"
#include "tools/matrt/output_files.h"
#include "tools/matrt/report.h"
#include "tools/matrt/run_inputs.h"

#include <errno.h>
#include <matrt/allocators.h>
#include <stdlib.h>
#include <string.h>

/* The planned allocator spends one pass watching, and takes the page faults of its slab in the next. */
enum { WARM_UP_PASSES = 2 };

/* The region under the planned allocator commits this much at once, so that the system can back it with huge
 * pages. Only the part that is used takes memory. */
enum { FIRST_REGION_BYTES = 32 << 20 };

/* What a run holds, so that one place can let go of it. */
typedef struct run {
    const run_request *request;
    model_source graph, weights;
    mrt_model *description; /* loaded with describe_only; see `load` */
    mrt_model *model;
    mrt_runner *runner;
    label_list labels;
    run_inputs inputs;
    mrt_allocator *upstream, *allocator, *recorder;
    double *seconds;         /* of each pass, the warm-up included */
    mrt_call_profile *calls; /* with the seconds of all the timed passes */
    int call_count;
} run;

static mrt_model_options named_ports(const run_request *r) {
    return (mrt_model_options){.inputs = r->inputs.count ? r->inputs.words : NULL,
                               .input_count = r->inputs.count,
                               .outputs = r->outputs.count ? r->outputs.words : NULL,
                               .output_count = r->outputs.count};
}

/* ---- Loading ---- */

static bool takes_a_weight_file(const run *job) {
    return strcmp(mrt_model_get_info(job->description).format, "ncnn") == 0;
}

static bool locate_weights(run *job, mrt_model_options *options) {
    const char *path = job->request->operands.words[1];
    options->random_weights = strcmp(path, "-") == 0;
    if (options->random_weights)
        return true;
    if (!model_source_open(&job->weights, path))
        return false;
    options->weights = job->weights.bytes;
    options->weight_bytes = job->weights.size;
    options->weights_path = job->weights.bytes ? NULL : path;
    return true;
}

/* Loads the model, and writes its weights to the file `copy` as they are read. */
static bool load_and_save_weights(run *job, mrt_model_options options, const char *copy) {
    if (!takes_a_weight_file(job))
        return FAIL("--save-weights is for ncnn models");
    /* Only a new file, since the name could be that of the weights being read. */
    options.weights_copy = mrt_file_stream(copy, STREAM_WRITE_NEW);
    if (!options.weights_copy)
        return FAIL("cannot create %s: %s", copy, strerror(errno));
    job->model = model_source_load(&job->graph, options);
    bool ok = job->model != NULL;
    bool is_closed = fclose(options.weights_copy) == 0;
    if (ok && !is_closed)
        ok = FAIL("cannot write %s: %s", copy, strerror(errno));
    if (!ok)
        mrt_file_remove(copy);
    return ok;
}

static bool load_model(run *job) {
    mrt_model_options options = named_ports(job->request);
    options.input_hints = job->inputs.count ? job->inputs.hints : NULL;
    options.input_hint_count = job->inputs.count;
    options.forbid_winograd = job->request->forbid_winograd;
    options.weight_type = job->request->weight_type;
    options.forbid_fusion = job->request->forbid_fusion;
    options.cache_path = job->request->cache;
    if (takes_a_weight_file(job) && !locate_weights(job, &options))
        return false;
    if (job->request->saved_weights) {
        if (!load_and_save_weights(job, options, job->request->saved_weights))
            return false;
    } else {
        job->model = model_source_load(&job->graph, options);
        if (!job->model)
            return false;
    }
    mrt_model_info info = mrt_model_get_info(job->model);
    if (info.unread_weight_bytes > 0)
        print_notice("%s has %zu bytes more than the graph reads", job->weights.path,
                     info.unread_weight_bytes);
    if (info.cache_failure)
        print_notice("the cache, %s, was not written: %s", options.cache_path, info.cache_failure);
    return true;
}

/* The library's message names only a few kinds of unsupported layer, and ends with ", and N more" if there
 * are others. Then each layer gets a line of its own here. */
static void list_many_refusals(const run *job) {
    if (mrt_last_status() != MRT_ERR_UNSUPPORTED || !strstr(last_failure(), ", and "))
        return;
    for (int i = 0; i < mrt_model_get_info(job->description).layer_count; i++) {
        mrt_layer_info layer = model_layer(job->description, i);
        if (layer.refusal)
            print_notice("%s '%s' (%d): %s", layer.type, layer.name, layer.line, layer.refusal);
    }
}

static bool is_refused(const mrt_model *description) {
    for (int i = 0; i < mrt_model_get_info(description).layer_count; i++)
        if (model_layer(description, i).refusal)
            return true;
    return false;
}

/* The file says what size an image should get, and the inputs say what size the ops should be made for. So
 * the model is described first, and loaded once its inputs are known. */
static bool load(run *job) {
    const run_request *r = job->request;
    mrt_model_options options = named_ports(r);
    options.describe_only = true;
    if (!model_source_open(&job->graph, r->operands.words[0]))
        return false;
    job->description = model_source_load(&job->graph, options);
    if (!job->description)
        return false;
    int first_input = takes_a_weight_file(job) ? 2 : 1; /* the operand after the model's own files */
    bool needs_inputs = mrt_model_get_info(job->description).input_count > 0;
    int fewest_operands = needs_inputs ? first_input + 1 : first_input;
    if (r->operands.count < fewest_operands)
        exit(print_misuse("%s needs %sa file for each input", job->graph.path,
                          takes_a_weight_file(job) ? "its weights, or -, and " : ""));
    /* What is wrong with the model matters more than what is wrong with its inputs. */
    if (!is_refused(job->description) && !run_inputs_read(&job->inputs, job->description, r, first_input))
        return false;
    if (!load_model(job)) {
        list_many_refusals(job);
        return false;
    }
    mrt_model_destroy(job->description);
    job->description = NULL;
    /* The outputs are kept apart from the allocator that is measured. */
    const mrt_runner_options runner_options = {.profile = r->profile,
                                               .output_allocator = mrt_system_allocator()};
    job->runner = mrt_runner_create(job->model, &runner_options);
    if (!job->runner)
        return FAIL("%s", mrt_last_error());
    if (r->labels && !labels_open(&job->labels, r->labels))
        return false;
    if (r->out && !output_files_prepare(job->model, r->out))
        return false;
    return run_inputs_set(&job->inputs, job->model, job->runner);
}

/* ---- Running ---- */

static bool labels_fit(const run *job) {
    for (int i = 0; i < mrt_model_get_info(job->model).output_count; i++) {
        mrt_mat output = {0};
        mrt_runner_get(job->runner, &output, model_output(job->model, i).name);
        size_t count = mrt_mat_element_count(&output);
        mrt_mat_release(&output);
        if (count == job->labels.count)
            return true;
    }
    return FAIL("%s has %zu labels, but no output has as many values", job->request->labels,
                job->labels.count);
}

static bool add_to_profile(run *job) {
    if (!job->calls) {
        job->call_count = mrt_runner_call_count(job->runner);
        job->calls = calloc((size_t)job->call_count + 1, sizeof *job->calls);
    }
    if (!job->calls)
        return FAIL("out of memory");
    for (int i = 0; i < job->call_count; i++) {
        double so_far = job->calls[i].seconds;
        if (mrt_runner_get_call(job->runner, &job->calls[i], i) == MRT_OK)
            job->calls[i].seconds += so_far;
    }
    return true;
}

static bool run_pass(run *job, mrt_allocator *allocator, int pass) {
    const mrt_context context = {.blob_allocator = allocator, .workspace_allocator = allocator};
    double start = now_seconds();
    if (!succeeded(mrt_runner_run(job->runner, &context)))
        return false;
    mrt_allocator_end_pass(allocator);
    job->seconds[pass] = now_seconds() - start;
    if (pass == 0 && job->request->labels)
        return labels_fit(job);
    if (pass >= WARM_UP_PASSES)
        return add_to_profile(job);
    return true;
}

/* By itself the planned allocator takes fresh pages for each block of the pass that it watches, and their
 * faults can cost twice as much as the pass. A region uses its pages again. */
static mrt_allocator *create_allocator(run *job) {
    if (strcmp(job->request->allocator, "planned") != 0)
        return create_named_allocator(job->request->allocator);
    job->upstream = mrt_region_create(&(mrt_region_options){.initial_bytes = FIRST_REGION_BYTES});
    mrt_allocator *planned = NULL;
    if (job->upstream)
        planned = mrt_planned_create(&(mrt_planned_options){.upstream = job->upstream});
    if (!planned)
        record_failure("%s", mrt_last_error());
    return planned;
}

static bool time_passes(run *job, run_report *report) {
    const run_request *r = job->request;
    job->allocator = create_allocator(job);
    if (job->allocator && r->trace)
        job->recorder = mrt_recorder_create(r->trace, &(mrt_recorder_options){.upstream = job->allocator});
    mrt_allocator *allocator = r->trace ? job->recorder : job->allocator;
    if (!allocator)
        return FAIL("%s", mrt_last_error());
    int passes = WARM_UP_PASSES + r->repeat;
    job->seconds = calloc((size_t)passes, sizeof *job->seconds);
    if (!job->seconds)
        return FAIL("out of memory");

    double next_progress = now_seconds() + 1;
    for (int pass = 0; pass < passes; pass++) {
        if (!run_pass(job, allocator, pass))
            return false;
        if (now_seconds() > next_progress) {
            show_progress("pass %d of %d", pass + 1, passes);
            next_progress = now_seconds() + 1;
        }
    }
    clear_progress();
    report->first_seconds = job->seconds[0];
    report->median_seconds = median(job->seconds + WARM_UP_PASSES, (size_t)r->repeat);
    report->fastest_seconds = job->seconds[WARM_UP_PASSES]; /* `median` has sorted them */
    report->memory = mrt_allocator_get_stats(job->allocator);
    return job->recorder ? succeeded(mrt_recorder_flush(job->recorder)) : true;
}

static bool run_and_report(run *job) {
    const run_request *r = job->request;
    run_report report = {
        .request = r, .labels = &job->labels, .threads = mrt_thread_pool_size(mrt_current_thread_pool())};
    double start = now_seconds();
    if (!load(job))
        return false;
    report.load_seconds = now_seconds() - start;
    if (!time_passes(job, &report))
        return false;
    if (r->out && !output_files_write(job->model, job->runner, r->out))
        return false;
    report.model = job->model;
    report.runner = job->runner;
    report.calls = job->calls;
    report.call_count = job->call_count;
    if (r->json)
        return report_print_json(&report);
    report_print(&report);
    return true;
}

int command_run(int argc, char **argv) {
    run_request request = parse_run_request(argc, argv);
    run job = {.request = &request};
    start_threads(request.threads);
    int exit_code = run_and_report(&job) ? EXIT_SUCCESS : print_failure("%s", last_failure());
    stop_threads();
    mrt_runner_destroy(job.runner);
    mrt_model_destroy(job.model);
    mrt_model_destroy(job.description);
    model_source_close(&job.graph);
    model_source_close(&job.weights);
    labels_close(&job.labels);
    run_inputs_release(&job.inputs);
    mrt_allocator_destroy(job.recorder);
    mrt_allocator_destroy(job.allocator);
    mrt_allocator_destroy(job.upstream);
    free(job.seconds);
    free(job.calls);
    return exit_code;
}
