#include "tools/matrt/show_model.h"

#include "base/file_kind.h"
#include "tools/common/json.h"
#include "tools/matrt/cells.h"
#include "tools/matrt/model_file.h"

static bool ends_with(const char *text, const char *suffix) {
    size_t length = strlen(text);
    return length >= strlen(suffix) && strcmp(text + length - strlen(suffix), suffix) == 0;
}

bool is_a_model(const char *path) {
    char start[FILE_KIND_BYTES];
    size_t size = read_file_start(path, start, sizeof start);
    file_kind kind = file_kind_identify(start, size);
    if (kind == FILE_NPY || kind == FILE_SAFETENSORS)
        return false;
    return kind == FILE_NCNN_GRAPH || kind == FILE_NCNN_BINARY_GRAPH || kind == FILE_PNNX_GRAPH ||
           kind == FILE_ONNX || ends_with(path, ".param") || ends_with(path, ".param.bin") ||
           ends_with(path, ".onnx");
}

static json_t *ports_json(const mrt_model *model, int count, mrt_port (*port_at)(const mrt_model *, int)) {
    json_t *ports = json_array();
    for (int i = 0; i < count; i++) {
        mrt_port port = port_at(model, i);
        json_t *described =
            JSON_OBJECT_OF({"name", json_text(port.name)}, {"type", json_string(mrt_dtype_name(port.dtype))},
                           {"shape", shape_json(&port.shape)});
        ports = json_appended(ports, described);
    }
    return ports;
}

/* Each type's count, in the order of first appearance. */
static json_t *count_operators(const mrt_model *model) {
    json_t *counts = json_object();
    for (int i = 0; counts && i < mrt_model_get_info(model).layer_count; i++) {
        json_t *type = json_text(model_layer(model, i).type);
        const char *key = json_string_value(type);
        json_int_t so_far = json_integer_value(json_object_get(counts, key));
        if (json_object_set_new(counts, key, json_integer(so_far + 1)) != 0) {
            json_decref(counts);
            counts = NULL;
        }
        json_decref(type);
    }
    return counts;
}

static json_t *refusals_json(const mrt_model *model) {
    json_t *refusals = json_array();
    for (int i = 0; i < mrt_model_get_info(model).layer_count; i++) {
        mrt_layer_info layer = model_layer(model, i);
        if (!layer.refusal)
            continue;
        json_t *described =
            JSON_OBJECT_OF({"line", json_integer(layer.line)}, {"type", json_text(layer.type)},
                           {"name", json_text(layer.name)}, {"reason", json_text(layer.refusal)});
        refusals = json_appended(refusals, described);
    }
    return refusals;
}

static bool print_as_json(const mrt_model *model, const char *path) {
    mrt_model_info info = mrt_model_get_info(model);
    return print_json(
        JSON_OBJECT_OF({"model", json_text(path)}, {"format", json_string(info.format)},
                       {"inputs", ports_json(model, info.input_count, model_input)},
                       {"outputs", ports_json(model, info.output_count, model_output)},
                       {"layers", json_integer(info.layer_count)}, {"weights", json_count(info.weight_count)},
                       {"operators", count_operators(model)}, {"unsupported", refusals_json(model)}));
}

static void print_port(const char *kind, mrt_port port) {
    enum { NAME_COLUMNS = 24 };
    printf("%-8s", kind);
    print_cell(port.name, NAME_COLUMNS);
    printf("%-5s%s\n", mrt_dtype_name(port.dtype), format_shape(&port.shape).text);
}

static void print_refusals(const mrt_model *model) {
    bool has_any = false;
    for (int i = 0; i < mrt_model_get_info(model).layer_count; i++) {
        mrt_layer_info layer = model_layer(model, i);
        if (!layer.refusal)
            continue;
        if (!has_any)
            puts("\nIt cannot run, because of:");
        printf("%7d  ", layer.line);
        print_cell(layer.type, 0);
        print_cell(layer.name, 0);
        print_cell(layer.refusal, 0);
        putchar('\n');
        has_any = true;
    }
    if (!has_any)
        puts("\nEvery layer that the outputs need is supported.");
}

static bool print_as_text(const mrt_model *model) {
    mrt_model_info info = mrt_model_get_info(model);
    json_t *operators = count_operators(model);
    if (!operators)
        return FAIL("out of memory");
    printf("%s, %d layers, %zu weights\n\n", info.format, info.layer_count, info.weight_count);
    for (int i = 0; i < info.input_count; i++)
        print_port("input", model_input(model, i));
    for (int i = 0; i < info.output_count; i++)
        print_port("output", model_output(model, i));
    putchar('\n');
    for (void *at = json_object_iter(operators); at; at = json_object_iter_next(operators, at)) {
        printf("%7d  ", (int)json_integer_value(json_object_iter_value(at)));
        print_cell(json_object_iter_key(at), 0);
        putchar('\n');
    }
    json_decref(operators);
    print_refusals(model);
    return true;
}

bool show_model(const char *path, bool as_json) {
    mrt_model *model = mrt_model_load(path, &(mrt_model_options){.describe_only = true});
    if (!model)
        return FAIL("%s", mrt_last_error());
    bool ok = as_json ? print_as_json(model, path) : print_as_text(model);
    mrt_model_destroy(model);
    return ok;
}
