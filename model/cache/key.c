#include "model/cache/key.h"

#include "base/byte_dot.h"
#include "base/os_mapping.h"
#include "base/os_thread.h"
#include "model/cache/checksum.h"
#include "model/graph/import.h"
#include "model/graph/operator.h"
#include "ops/packing.h"

#include <matrt/cpu.h>

enum {
    SECOND_NANOSECONDS = 1000000000,
    /* Files are stamped from a clock that ticks at least this often, if they get fractions of a second. */
    TICK_NANOSECONDS = 20000000,
    BYTES_AT_ONCE = 4 << 20 /* of a file that is read, before its pages are let go */
};

/* cmake/digest.cmake defines it. */
const char *mrt_model_digest(void);

/* ---- Settings ---- */

static uint64_t add_machine(uint64_t sum) {
    const mrt_cpu_info *cpu = mrt_cpu();
    mrt_isa isa = mrt_isa_current();
    const uint64_t numbers[] = {isa, mrt_isa_has_byte_dot(isa), cpu->l1_bytes, cpu->l2_bytes, cpu->l3_bytes};
    sum = mrt_checksum_text(sum, cpu->name);
    return mrt_checksum(sum, numbers, sizeof numbers);
}

/* A custom layer takes its weights out of an ncnn file, and so moves those of the layers after it. */
static uint64_t add_options(uint64_t sum, const graph *net, const mrt_model_options *options) {
    const uint64_t numbers[] = {options->forbid_winograd, options->forbid_fusion, options->weight_type,
                                options->random_weights, net->unread_weight_bytes};
    for (int i = 0; i < options->custom_layer_count; i++)
        sum = mrt_checksum_text(sum, options->custom_layers[i].type);
    return mrt_checksum(sum, numbers, sizeof numbers);
}

static uint64_t add_value(uint64_t sum, const value *v) {
    sum = mrt_checksum_text(sum, v ? v->name : NULL);
    if (!v || !v->has_nominal)
        return sum;
    const mrt_tensor_shape *shape = &v->nominal.shape;
    sum = mrt_checksum_number(sum, v->is_constant);
    return mrt_checksum(sum, shape->extents, (size_t)int_max(shape->rank, 0) * sizeof shape->extents[0]);
}

/* This covers the named inputs and outputs, and the hints, by what they have done. */
static uint64_t add_nodes(uint64_t sum, const graph *net) {
    for (const node *n = net->first; n; n = n->next) {
        sum = mrt_checksum_text(sum, n->op->name);
        sum = mrt_checksum_number(sum, (uint64_t)n->fused);
        for (int i = 0; i < n->input_count; i++)
            sum = add_value(sum, n->inputs[i]);
        for (int i = 0; i < n->output_count; i++)
            sum = add_value(sum, n->outputs[i]);
    }
    return sum;
}

static uint64_t find_settings(const graph *net, const mrt_model_options *options) {
    uint64_t sum = mrt_checksum_text(0, MRT_VERSION);
    sum = mrt_checksum_text(sum, mrt_ops_digest());
    sum = mrt_checksum_text(sum, mrt_model_digest());
    sum = add_machine(sum);
    sum = add_options(sum, net, options);
    return add_nodes(sum, net);
}

/* ---- The files ---- */

/* Times in whole seconds are too coarse, or else come from an image that gives all its files the same. */
static bool has_telling_time(const source_file *source) {
    int64_t changed = source->mapping.facts.changed_nanoseconds;
    return source->is_mapped && changed % SECOND_NANOSECONDS != 0 && changed <= mrt_os_wall_nanoseconds();
}

static uint64_t find_identity(const graph *net) {
    uint64_t sum = 0;
    for (const source_file *source = net->sources; source; source = source->next) {
        if (!has_telling_time(source))
            return 0;
        const file_facts *facts = &source->mapping.facts;
        const uint64_t numbers[] = {facts->device, facts->number, facts->bytes,
                                    (uint64_t)facts->modified_nanoseconds,
                                    (uint64_t)facts->changed_nanoseconds};
        sum = mrt_checksum(sum, numbers, sizeof numbers);
    }
    return sum;
}

static uint64_t find_content(const graph *net) {
    uint64_t sum = 0;
    for (const source_file *source = net->sources; source; source = source->next) {
        sum = mrt_checksum_number(sum, source->mapping.bytes);
        for (size_t at = 0; at < source->mapping.bytes; at += BYTES_AT_ONCE) {
            size_t bytes = size_min(BYTES_AT_ONCE, source->mapping.bytes - at);
            sum = mrt_checksum(sum, source->mapping.data + at, bytes);
            if (source->is_mapped)
                mrt_os_drop_mapped_pages(source->mapping.data + at, bytes);
        }
    }
    return sum;
}

/* A second change within the tick of the last would leave a file's times as they are. Files must not change
 * during a load, so it is enough that the load outlasts that tick. */
static void outlast_last_change(const graph *net) {
    int64_t longest = 0;
    int64_t now = mrt_os_wall_nanoseconds();
    for (const source_file *source = net->sources; source; source = source->next) {
        int64_t rest = source->mapping.facts.changed_nanoseconds + TICK_NANOSECONDS - now;
        if (rest > longest)
            longest = rest < TICK_NANOSECONDS ? rest : TICK_NANOSECONDS;
    }
    for (int64_t end = mrt_os_nanoseconds() + longest; mrt_os_nanoseconds() < end;)
        mrt_os_sleep_briefly();
}

cache_key mrt_cache_key(const graph *net, const mrt_model_options *options) {
    return (cache_key){.settings = find_settings(net, options), .identity = find_identity(net)};
}

bool mrt_cache_key_fits(cache_key *key, const graph *net, const cache_key *stored) {
    if (key->settings != stored->settings)
        return false;
    if (key->identity && key->identity == stored->identity)
        return true;
    key->content = find_content(net);
    return key->content == stored->content;
}

void mrt_cache_key_complete(cache_key *key, const graph *net) {
    if (!key->content)
        key->content = find_content(net);
    if (key->identity)
        outlast_last_change(net);
}
