#include "model/onnx/wire.h"

#include <string.h>

typedef struct field {
    uint64_t number;
    wire_kind kind;
    uint64_t bits;
    wire bytes;
} field;

static bool give_up(wire *rest) {
    if (!*rest->damage)
        *rest->damage = rest->start;
    rest->size = 0;
    return false;
}

static void skip(wire *rest, size_t bytes) {
    rest->start += bytes;
    rest->size -= bytes;
}

static bool read_varint(wire *rest, uint64_t *bits) {
    enum { LONGEST = 10, DIGIT_BITS = 7, CONTINUES = 0x80 };
    *bits = 0;
    for (size_t i = 0; i < LONGEST && i < rest->size; i++) {
        *bits |= (uint64_t)(rest->start[i] & (CONTINUES - 1)) << DIGIT_BITS * i;
        if (!(rest->start[i] & CONTINUES)) {
            skip(rest, i + 1);
            return true;
        }
    }
    return give_up(rest);
}

static bool read_number(wire *rest, wire_kind kind, uint64_t *bits) {
    if (kind == WIRE_VARINT)
        return read_varint(rest, bits);
    size_t bytes = kind == WIRE_64_BITS ? 8 : 4;
    if ((kind != WIRE_64_BITS && kind != WIRE_32_BITS) || rest->size < bytes)
        return give_up(rest);
    *bits = 0;
    for (size_t i = 0; i < bytes; i++)
        *bits |= (uint64_t)rest->start[i] << 8 * i;
    skip(rest, bytes);
    return true;
}

static bool read_field(wire *rest, field *read) {
    enum { KIND_BITS = 3 };
    uint64_t tag;
    if (rest->size == 0 || !read_varint(rest, &tag))
        return false;
    *read = (field){.number = tag >> KIND_BITS, .kind = (wire_kind)(tag % (1 << KIND_BITS))};
    if (read->number == 0)
        return give_up(rest);
    if (read->kind != WIRE_BYTES)
        return read_number(rest, read->kind, &read->bits);
    uint64_t size;
    if (!read_varint(rest, &size) || size > rest->size)
        return give_up(rest);
    read->bytes = (wire){rest->start, (size_t)size, rest->damage};
    skip(rest, (size_t)size);
    return true;
}

static bool find_field(wire *rest, int number, field *found) {
    while (read_field(rest, found))
        if (found->number == (uint64_t)number)
            return true;
    return false;
}

bool mrt_wire_next(wire *rest, int number, wire *found) {
    field next;
    if (!find_field(rest, number, &next))
        return false;
    if (next.kind != WIRE_BYTES)
        return give_up(rest);
    *found = next.bytes;
    return true;
}

size_t mrt_wire_count(wire message, int number) {
    size_t count = 0;
    for (wire found; mrt_wire_next(&message, number, &found);)
        count++;
    return count;
}

wire mrt_wire_field(wire message, int number) {
    wire last = {0};
    for (wire found; mrt_wire_next(&message, number, &found);)
        last = found;
    return last;
}

static uint64_t last_number(wire_numbers list, uint64_t fallback) {
    uint64_t last = fallback;
    for (uint64_t bits; mrt_wire_next_number(&list, &bits);)
        last = bits;
    return last;
}

int64_t mrt_wire_integer(wire message, int number, int64_t fallback) {
    return (int64_t)last_number((wire_numbers){message, number, WIRE_VARINT}, (uint64_t)fallback);
}

float mrt_wire_float(wire message, int number) {
    return mrt_float_from_bits(last_number((wire_numbers){message, number, WIRE_32_BITS}, 0));
}

bool mrt_wire_next_number(wire_numbers *list, uint64_t *bits) {
    while (list->packed.size == 0) {
        field next;
        if (!find_field(&list->rest, list->number, &next))
            return false;
        if (next.kind == list->kind) {
            *bits = next.bits;
            return true;
        }
        if (next.kind != WIRE_BYTES)
            return give_up(&list->rest);
        list->packed = next.bytes;
    }
    return read_number(&list->packed, list->kind, bits);
}

size_t mrt_wire_count_numbers(wire_numbers list) {
    size_t count = 0;
    for (uint64_t bits; mrt_wire_next_number(&list, &bits);)
        count++;
    return count;
}

wire mrt_wire_packed(wire message, int number) {
    field first;
    return find_field(&message, number, &first) ? first.bytes : (wire){0};
}

float mrt_float_from_bits(uint64_t bits) {
    float number;
    memcpy(&number, &(uint32_t){(uint32_t)bits}, sizeof number);
    return number;
}

bool mrt_wire_equals(wire text, const char *word) {
    return text.size == strlen(word) && (text.size == 0 || memcmp(text.start, word, text.size) == 0);
}
