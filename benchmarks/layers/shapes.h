/* The layers to time: built in, from a table in a file, or from the command line. docs/commands.md gives the
 * formats. Functions fail as failure.h describes. */
#ifndef BENCHMARKS_SHAPES_H
#define BENCHMARKS_SHAPES_H

#include "tools/common/text.h"

enum {
    MAX_SHAPES = 10000,
    MAX_SHAPE_TABLE_BYTES = 4 << 20,
    MAX_SHAPE_VALUE = 1 << 24,
    MAX_TENSOR_FLOATS = 1 << 29,
    MAX_SHAPE_COLUMNS = 9
};

typedef enum layer_kind { LAYER_CONV, LAYER_GEMM } layer_kind;

typedef struct conv_shape {
    int cin, h, w, cout, k, stride, pad, dilation, groups;
} conv_shape;

typedef struct gemm_shape {
    int m, n, k;
    int weights; /* 1 if the right operand is constant */
} gemm_shape;

typedef struct layer_shape {
    char name[256];
    layer_kind kind;
    bool is_int8; /* u8 inputs, i8 weights and i8 outputs, rather than fp32 */
    union {
        conv_shape conv;
        gemm_shape gemm;
        int values[MAX_SHAPE_COLUMNS]; /* in the order of the format's columns */
    };
} layer_shape;

typedef struct shape_column {
    const char *name;
    int lowest;
    bool optional; /* its default is its lowest value */
    bool yes_or_no;
} shape_column;

typedef struct shape_format {
    const char *subject;
    int column_count;
    shape_column columns[MAX_SHAPE_COLUMNS];
} shape_format;

/* By layer_kind. */
extern const shape_format shape_formats[2];

/* Starts as {0}; the caller frees `shapes`. */
typedef struct shape_list {
    size_t count;
    layer_shape *shapes;
} shape_list;

bool add_builtin_shapes(shape_list *list, layer_kind kind);

/* The header row says which kind the table holds. */
bool add_shape_table(shape_list *list, text_reader *text);

/* Such as "64,56,56,64,3,pad=1": values in column order, or by name. */
bool add_shape_argument(shape_list *list, layer_kind kind, const char *argument);

/* Adds a shape if it describes a layer that can be run. */
bool add_shape(shape_list *list, const layer_shape *shape);

/* A shape that holds only the defaults. */
layer_shape default_shape(layer_kind kind);

/* The index of a column, in any letter case, or -1. */
int find_shape_column(layer_kind kind, const char *name);

bool set_shape_name(layer_shape *shape, const char *name);
bool set_shape_value(layer_shape *shape, int column, const char *text);

/* The output's width for an input of width `extent`, or its height for a height; 0 if the kernel is larger.
 */
int conv_output_extent(const conv_shape *conv, int extent);

#endif
