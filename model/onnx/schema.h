/* The numbers that ONNX gives to the fields of its messages, and to its element types. */
#ifndef MRT_MODEL_ONNX_SCHEMA_H
#define MRT_MODEL_ONNX_SCHEMA_H

enum { MODEL_GRAPH = 7, MODEL_OPSET = 8, MODEL_FUNCTION = 25 };
enum { OPSET_DOMAIN = 1, OPSET_VERSION = 2 };
enum { GRAPH_NODE = 1, GRAPH_INITIALIZER = 5, GRAPH_INPUT = 11, GRAPH_OUTPUT = 12, GRAPH_SPARSE = 15 };

enum {
    FUNCTION_NAME = 1,
    FUNCTION_INPUT = 4,
    FUNCTION_OUTPUT = 5,
    FUNCTION_NODE = 7,
    FUNCTION_OPSET = 9,
    FUNCTION_DOMAIN = 10,
    FUNCTION_DEFAULT = 11,
    FUNCTION_OVERLOAD = 13
};

enum {
    NODE_INPUT = 1,
    NODE_OUTPUT = 2,
    NODE_NAME = 3,
    NODE_OPERATOR = 4,
    NODE_ATTRIBUTE = 5,
    NODE_DOMAIN = 7,
    NODE_OVERLOAD = 8
};

enum {
    ATTRIBUTE_NAME = 1,
    ATTRIBUTE_FLOAT = 2,
    ATTRIBUTE_INT = 3,
    ATTRIBUTE_STRING = 4,
    ATTRIBUTE_TENSOR = 5,
    ATTRIBUTE_GRAPH = 6,
    ATTRIBUTE_FLOATS = 7,
    ATTRIBUTE_INTS = 8,
    ATTRIBUTE_STRINGS = 9,
    ATTRIBUTE_TYPE = 20, /* one less than the number of the field that holds its value */
    ATTRIBUTE_REFERENCE = 21
};

enum {
    TENSOR_EXTENTS = 1,
    TENSOR_TYPE = 2,
    TENSOR_FLOATS = 4,
    TENSOR_INT32S = 5,
    TENSOR_INT64S = 7,
    TENSOR_NAME = 8,
    TENSOR_RAW = 9,
    TENSOR_DOUBLES = 10,
    TENSOR_UINT64S = 11,
    TENSOR_EXTERNAL = 13,
    TENSOR_IS_EXTERNAL = 14
};

enum { ENTRY_KEY = 1, ENTRY_VALUE = 2 };

/* The way from a declared input or output down to one of its extents. */
enum { PORT_NAME = 1, PORT_TYPE = 2 };
enum { TYPE_OF_TENSOR = 1 };
enum { TENSOR_TYPE_ELEMENT = 1, TENSOR_TYPE_SHAPE = 2 };
enum { SHAPE_AXIS = 1 };
enum { AXIS_EXTENT = 1 };

typedef enum onnx_type {
    ONNX_UNDEFINED,
    ONNX_F32,
    ONNX_U8,
    ONNX_I8,
    ONNX_U16,
    ONNX_I16,
    ONNX_I32,
    ONNX_I64,
    ONNX_STRING,
    ONNX_BOOL,
    ONNX_F16,
    ONNX_F64,
    ONNX_U32,
    ONNX_U64,
    ONNX_COMPLEX64,
    ONNX_COMPLEX128,
    ONNX_BF16,
    ONNX_TYPE_COUNT
} onnx_type;

#endif
