/* Protobuf's wire format, read where it lies. A message is a run of numbered fields, and a field that holds
 * another message is only a range of bytes until somebody looks into it, so nothing here recurses. */
#ifndef MRT_MODEL_ONNX_WIRE_H
#define MRT_MODEL_ONNX_WIRE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A message or a string. One that is absent has no `start`, and reads as empty. */
typedef struct wire {
    const unsigned char *start;
    size_t size;
    /* Shared by all of a file. What cannot be read ends its message, and the first such place is kept. */
    const unsigned char **damage;
} wire;

typedef enum wire_kind { WIRE_VARINT = 0, WIRE_64_BITS = 1, WIRE_BYTES = 2, WIRE_32_BITS = 5 } wire_kind;

/* Takes the next string or message with this number from `rest`. */
bool mrt_wire_next(wire *rest, int number, wire *found);

size_t mrt_wire_count(wire message, int number);

/* A field that is not repeated. As in protobuf, the last one counts. */
wire mrt_wire_field(wire message, int number);
int64_t mrt_wire_integer(wire message, int number, int64_t fallback);
float mrt_wire_float(wire message, int number);

/* The values of a repeated number, packed or not. Start with the first three fields set. */
typedef struct wire_numbers {
    wire rest;
    int number;
    wire_kind kind;
    wire packed;
} wire_numbers;

bool mrt_wire_next_number(wire_numbers *list, uint64_t *bits);
size_t mrt_wire_count_numbers(wire_numbers list);

/* The bytes of its first packed run, or none. */
wire mrt_wire_packed(wire message, int number);

float mrt_float_from_bits(uint64_t bits);

bool mrt_wire_equals(wire text, const char *word);

/* The arguments of a "%.*s" that shows a name from the file in a message. */
enum { LONGEST_QUOTED_NAME = 100 };
#define QUOTED(text)                                                                                         \
    (int)size_min((text).size, LONGEST_QUOTED_NAME), (text).size ? (const char *)(text).start : ""

#endif
