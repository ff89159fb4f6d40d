/* The attributes of the node that is being built. */
#include "model/onnx/builder.h"

#include <inttypes.h>

static bool is_same_text(wire a, wire b) {
    return a.size == b.size && (a.size == 0 || memcmp(a.start, b.start, a.size) == 0);
}

static wire find_named(wire message, int field, wire name, int *index) {
    *index = 0;
    for (wire attribute; mrt_wire_next(&message, field, &attribute); (*index)++)
        if (is_same_text(mrt_wire_field(attribute, ATTRIBUTE_NAME), name))
            return attribute;
    return (wire){0};
}

/* In a function's body an attribute may stand for one of the call, which may do the same in turn. */
static wire follow_references(wire attribute, const function_call *call) {
    wire name = mrt_wire_field(attribute, ATTRIBUTE_REFERENCE);
    if (name.size == 0)
        return attribute;
    if (!call)
        return (wire){0};
    int index;
    wire given = follow_references(find_named(call->node, NODE_ATTRIBUTE, name, &index), call->outer);
    return given.start ? given : find_named(call->function, FUNCTION_DEFAULT, name, &index);
}

wire mrt_onnx_attribute(builder *b, const char *name) {
    int index;
    wire found =
        find_named(b->node, NODE_ATTRIBUTE, (wire){(const unsigned char *)name, strlen(name)}, &index);
    if (found.start)
        b->read_attributes |= UINT64_C(1) << index;
    return follow_references(found, b->scope->call);
}

/* The number of the field that holds its value; see ATTRIBUTE_TYPE. */
static int field_of(wire attribute) {
    int type = to_extent(mrt_wire_integer(attribute, ATTRIBUTE_TYPE, 0));
    return int_min(type, INT_MAX - 1) + 1;
}

wire mrt_onnx_typed_attribute(builder *b, const char *name, int field) {
    wire attribute = mrt_onnx_attribute(b, name);
    if (attribute.start && field_of(attribute) != field)
        mrt_onnx_refuse_invalid(b, "the attribute %s has the wrong type", name);
    return b->status == MRT_OK ? attribute : (wire){0};
}

static int narrowed(builder *b, const char *name, int64_t number, int lowest, int highest) {
    if (number >= lowest && number <= highest)
        return (int)number;
    mrt_onnx_refuse_invalid(b, "%s has %" PRId64 ", but must be from %d to %d", name, number, lowest,
                            highest);
    return lowest;
}

int mrt_onnx_int_in(builder *b, const char *name, int fallback, int lowest, int highest) {
    wire attribute = mrt_onnx_typed_attribute(b, name, ATTRIBUTE_INT);
    if (!attribute.start)
        return fallback;
    return narrowed(b, name, mrt_wire_integer(attribute, ATTRIBUTE_INT, 0), lowest, highest);
}

int mrt_onnx_axis(builder *b, int fallback) {
    return mrt_onnx_int_in(b, "axis", fallback, -MRT_MAX_RANK, MRT_MAX_RANK);
}

bool mrt_onnx_flag(builder *b, const char *name, bool fallback) {
    return mrt_onnx_int_in(b, name, fallback, INT_MIN, INT_MAX) != 0;
}

float mrt_onnx_float(builder *b, const char *name, float fallback) {
    wire attribute = mrt_onnx_typed_attribute(b, name, ATTRIBUTE_FLOAT);
    return attribute.start ? mrt_wire_float(attribute, ATTRIBUTE_FLOAT) : fallback;
}

const char *mrt_onnx_text(builder *b, const char *name) {
    wire attribute = mrt_onnx_typed_attribute(b, name, ATTRIBUTE_STRING);
    const char *text = NULL;
    if (attribute.start)
        mrt_onnx_check(
            b, mrt_onnx_copy_text(&b->net->memory, &text, mrt_wire_field(attribute, ATTRIBUTE_STRING)));
    return text;
}

int mrt_onnx_choice(builder *b, const char *name, const char *const *words) {
    const char *given = mrt_onnx_text(b, name);
    if (!given || !given[0])
        return 0;
    for (int i = 0; words[i]; i++)
        if (strcmp(given, words[i]) == 0)
            return i;
    mrt_onnx_refuse_unsupported(b, "%s is '%s', which is not supported", name, given);
    return 0;
}

int mrt_onnx_ints(builder *b, const char *name, int *numbers, int capacity, int lowest, int highest) {
    wire_numbers list = {mrt_onnx_typed_attribute(b, name, ATTRIBUTE_INTS), ATTRIBUTE_INTS, WIRE_VARINT};
    int count = 0;
    for (uint64_t bits; mrt_wire_next_number(&list, &bits); count++) {
        if (count == capacity) {
            mrt_onnx_refuse_unsupported(b, "%s has more than %d values, which is not supported", name,
                                        capacity);
            break;
        }
        numbers[count] = narrowed(b, name, (int64_t)bits, lowest, highest);
    }
    return count;
}

value *mrt_onnx_list(builder *b, const char *name, element_type type) {
    int field = type == TYPE_F32 ? ATTRIBUTE_FLOATS : ATTRIBUTE_INTS;
    wire attribute = mrt_onnx_typed_attribute(b, name, field);
    if (!attribute.start)
        return NULL;
    wire_numbers list = {attribute, field, type == TYPE_F32 ? WIRE_32_BITS : WIRE_VARINT};
    int count = (int)size_min(mrt_wire_count_numbers(list), INT_MAX);
    void *elements;
    value *vector = mrt_constant_new(b->net, type, &(mrt_tensor_shape){1, {count}}, &elements);
    if (!vector) {
        b->status = mrt_last_status();
        return NULL;
    }
    uint64_t bits;
    for (int i = 0; i < count && mrt_wire_next_number(&list, &bits); i++) {
        if (type == TYPE_F32)
            ((float *)elements)[i] = mrt_float_from_bits(bits);
        else
            ((int64_t *)elements)[i] = (int64_t)bits;
    }
    return vector;
}

value *mrt_onnx_input_or_list(builder *b, int index, const char *name) {
    return optional_input(b, index) ? b->inputs[index] : mrt_onnx_list(b, name, TYPE_I64);
}

static bool changes_nothing(wire name) {
    /* They matter only in training, or in types that are refused or are computed as f32. */
    static const char *const names[] = {"consumed_inputs",   "momentum",  "ratio",
                                        "round_mode",        "saturate",  "seed",
                                        "softmax_precision", "stash_type"};
    for (size_t i = 0; i < MRT_COUNT_OF(names); i++)
        if (mrt_wire_equals(name, names[i]))
            return true;
    return name.size == 0 || name.start[0] == '_'; /* an exporter's own note */
}

void mrt_onnx_check_attributes(builder *b) {
    wire rest = b->node;
    wire attribute;
    for (int i = 0; b->status == MRT_OK && mrt_wire_next(&rest, NODE_ATTRIBUTE, &attribute); i++) {
        wire name = mrt_wire_field(attribute, ATTRIBUTE_NAME);
        bool was_read = b->read_attributes >> i & 1;
        if (!was_read && !changes_nothing(name))
            mrt_onnx_refuse_unsupported(b, "the attribute %.*s is not supported", QUOTED(name));
    }
}

/* ---- As a custom layer sees them ---- */

static builder *builder_of(const mrt_layer *shown) { return (builder *)shown; }

/* Copies to `ints`, or else to `floats`, which takes integers too. */
static int copy_numbers(builder *b, int *ints, float *floats, int capacity, const char *key) {
    wire attribute = mrt_onnx_attribute(b, key);
    int field = field_of(attribute);
    bool holds_floats = field == ATTRIBUTE_FLOAT || field == ATTRIBUTE_FLOATS;
    if (!holds_floats && field != ATTRIBUTE_INT && field != ATTRIBUTE_INTS)
        return 0;
    if (holds_floats && ints) {
        mrt_onnx_refuse_invalid(b, "the attribute %s holds floats, but was read as integers", key);
        return 0;
    }
    wire_numbers list = {attribute, field, holds_floats ? WIRE_32_BITS : WIRE_VARINT};
    int count = (int)size_min(mrt_wire_count_numbers(list), INT_MAX);
    if (field == ATTRIBUTE_FLOAT || field == ATTRIBUTE_INT)
        count = 1; /* a writer may leave a zero out */
    for (int i = 0; i < count && i < capacity; i++) {
        uint64_t bits = 0;
        mrt_wire_next_number(&list, &bits);
        if (ints)
            ints[i] = narrowed(b, key, (int64_t)bits, INT_MIN, INT_MAX);
        else if (floats)
            floats[i] = holds_floats ? mrt_float_from_bits(bits) : (float)(int64_t)bits;
    }
    return count;
}

static int copy_ints(const mrt_layer *shown, int *values, int capacity, const char *key) {
    return copy_numbers(builder_of(shown), values, NULL, capacity, key);
}

static int copy_floats(const mrt_layer *shown, float *values, int capacity, const char *key) {
    return copy_numbers(builder_of(shown), NULL, values, capacity, key);
}

static const char *find_text(const mrt_layer *shown, const char *key) {
    builder *b = builder_of(shown);
    return field_of(mrt_onnx_attribute(b, key)) == ATTRIBUTE_STRING ? mrt_onnx_text(b, key) : NULL;
}

void mrt_onnx_show_to_custom_layers(builder *b) {
    b->for_custom_layers = (mrt_layer){copy_ints, copy_floats, find_text, NULL};
}
