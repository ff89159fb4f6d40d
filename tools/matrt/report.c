#include "tools/matrt/report.h"

#include "tools/common/json.h"
#include "tools/common/numbers.h"
#include "tools/matrt/model_file.h"

#include <math.h>
#include <matrt/cpu.h>

enum { NAME_COLUMNS = 32 };

/* What is said of one output. */
typedef struct output_facts {
    const char *name;
    mrt_tensor_shape shape;
    mrt_mat_summary summary;
    ranked_value best[MAX_RANKED];
    int best_count;
} output_facts;

static void study_output(output_facts *facts, const run_report *r, int index) {
    facts->name = model_output(r->model, index).name;
    facts->summary = (mrt_mat_summary){.min = NAN, .max = NAN, .mean = NAN};
    facts->shape.rank = MRT_UNKNOWN;
    mrt_mat output = {0};
    mrt_runner_get(r->runner, &output, facts->name);
    mrt_runner_get_shape(r->runner, &facts->shape, facts->name);
    if (output.data)
        mrt_mat_summarize(&output, &facts->summary);
    facts->best_count = rank_values(facts->best, r->request->top, &output, r->labels);
    mrt_mat_release(&output);
}

static double mean_seconds(const run_report *r, const mrt_call_profile *call) {
    return call->seconds / r->request->repeat;
}

static double gigaflops(const run_report *r, const mrt_call_profile *call) {
    return call->flops > 0 ? call->flops / mean_seconds(r, call) * 1e-9 : NAN;
}

/* ---- As text ---- */

static void print_profile(const run_report *r) {
    double total = 0;
    for (int i = 0; i < r->call_count; i++)
        total += r->calls[i].seconds;
    printf("%5s  %-*s  %-16s  %-12s  %5s  %-14s  %8s  %6s  %7s\n", "line", NAME_COLUMNS, "layer", "op",
           "algorithm", "fused", "output", "ms", "share", "GFLOP/s");
    for (const mrt_call_profile *call = r->calls; call < r->calls + r->call_count; call++) {
        printf("%5d  %-*s  %-16s  %-12s  %5d  %-14s  %8.3f  %5.1f%%", call->line, NAME_COLUMNS, call->layer,
               call->op, call->algorithm ? call->algorithm : "-", call->fused,
               format_shape(&call->shape).text, mean_seconds(r, call) * 1e3, 100 * call->seconds / total);
        if (call->flops > 0)
            printf("  %7.1f", gigaflops(r, call));
        putchar('\n');
    }
    printf("\nmemory for activations and workspace: peak live %s; held %s, at its peak %s\n\n",
           format_bytes(r->memory.peak_live_bytes).text, format_bytes(r->memory.held_bytes).text,
           format_bytes(r->memory.peak_held_bytes).text);
}

static void print_output(const output_facts *facts) {
    const mrt_mat_summary *summary = &facts->summary;
    printf("%s: %s", facts->name, format_shape(&facts->shape).text);
    if (!isnan(summary->mean) || summary->nan_count || summary->infinity_count)
        printf(", from %.6g to %.6g, mean %.6g", summary->min, summary->max, summary->mean);
    if (summary->nan_count || summary->infinity_count)
        printf(", %zu NaN, %zu infinite", summary->nan_count, summary->infinity_count);
    putchar('\n');
    for (const ranked_value *best = facts->best; best < facts->best + facts->best_count; best++)
        printf("%8zu  %.4f%s%s\n", best->index, (double)best->value, best->label ? "  " : "",
               best->label ? best->label : "");
}

void report_print(const run_report *r) {
    if (r->request->profile)
        print_profile(r);
    for (int i = 0; i < mrt_model_get_info(r->model).output_count; i++) {
        output_facts facts;
        study_output(&facts, r, i);
        print_output(&facts);
    }
    printf("%.3f ms a pass (median of %d; %s, %d thread%s, %s allocator)\n", r->median_seconds * 1e3,
           r->request->repeat, mrt_isa_name(mrt_isa_current()), r->threads, r->threads == 1 ? "" : "s",
           r->request->allocator);
}

/* ---- As JSON ---- */

static json_t *ranked_json(const ranked_value *ranked) {
    return JSON_OBJECT_OF({"index", json_count(ranked->index)}, {"value", json_finite(ranked->value)},
                          {"label", json_text_or_null(ranked->label)});
}

static json_t *output_json(const output_facts *facts) {
    json_t *top = json_array();
    for (int i = 0; i < facts->best_count; i++)
        top = json_appended(top, ranked_json(&facts->best[i]));
    const mrt_mat_summary *summary = &facts->summary;
    return JSON_OBJECT_OF({"name", json_text(facts->name)}, {"shape", shape_json(&facts->shape)},
                          {"min", json_finite(summary->min)}, {"max", json_finite(summary->max)},
                          {"mean", json_finite(summary->mean)},
                          {"not_finite", json_count(summary->nan_count + summary->infinity_count)},
                          {"top", top});
}

static json_t *outputs_json(const run_report *r) {
    json_t *outputs = json_array();
    for (int i = 0; i < mrt_model_get_info(r->model).output_count; i++) {
        output_facts facts;
        study_output(&facts, r, i);
        outputs = json_appended(outputs, output_json(&facts));
    }
    return outputs;
}

static json_t *call_json(const run_report *r, const mrt_call_profile *call) {
    return JSON_OBJECT_OF({"line", json_integer(call->line)}, {"name", json_text(call->layer)},
                          {"op", json_text(call->op)}, {"algorithm", json_text_or_null(call->algorithm)},
                          {"fused", json_integer(call->fused)}, {"shape", shape_json(&call->shape)},
                          {"ms", json_real(mean_seconds(r, call) * 1e3)},
                          {"gflops", json_finite(gigaflops(r, call))});
}

static json_t *layers_json(const run_report *r) {
    json_t *layers = json_array();
    for (int i = 0; i < r->call_count; i++)
        layers = json_appended(layers, call_json(r, &r->calls[i]));
    return layers;
}

static const char *cache_use(const run_report *r) {
    mrt_model_info info = mrt_model_get_info(r->model);
    if (!r->request->cache)
        return NULL;
    if (info.is_from_cache)
        return "read";
    return info.cache_failure ? "failed" : "written";
}

bool report_print_json(const run_report *r) {
    const run_request *request = r->request;
    json_t *memory = JSON_OBJECT_OF({"peak_live_bytes", json_count(r->memory.peak_live_bytes)},
                                    {"held_bytes", json_count(r->memory.held_bytes)},
                                    {"peak_held_bytes", json_count(r->memory.peak_held_bytes)});
    return print_json(JSON_OBJECT_OF(
        {"model", json_text(request->operands.words[0])},
        {"isa", json_string(mrt_isa_name(mrt_isa_current()))}, {"threads", json_integer(r->threads)},
        {"allocator", json_string(request->allocator)}, {"repeat", json_integer(request->repeat)},
        {"median_ms", json_real(r->median_seconds * 1e3)}, {"min_ms", json_real(r->fastest_seconds * 1e3)},
        {"first_ms", json_real(r->first_seconds * 1e3)}, {"load_ms", json_real(r->load_seconds * 1e3)},
        {"cache", json_text_or_null(cache_use(r))}, {"memory", memory}, {"outputs", outputs_json(r)},
        {"layers", layers_json(r)}));
}
