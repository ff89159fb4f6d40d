"""The numbers in an ncnn graph, by name. A layer's parameters are written as `id=value`."""

MAGIC = 7767517  # the first line of a graph
ARRAY = -23300  # an array's id is this, less the id of its parameter
SHAPE_HINTS = ARRAY - 30  # any layer may have them
THE_REST = -233  # in a Slice

# Values of `activation`, of a Pooling's `type`, and of `op` in a BinaryOp.
NO_ACTIVATION, RELU, SIGMOID = 0, 1, 4
MAX_POOLING, AVERAGE_POOLING = 0, 1
ADD, MULTIPLY = 0, 2

CONVOLUTION = {
    "outputs": 0,
    "kernel": 1,
    "stride": 3,
    "pad": 4,
    "has_bias": 5,
    "weight_count": 6,
    "groups": 7,
    "activation": 9,
}

# For each type of layer, the ids of those parameters that the benchmarks use.
PARAMETER_IDS = {
    "Input": {"w": 0, "h": 1, "c": 2},
    "Convolution": CONVOLUTION,
    "ConvolutionDepthWise": CONVOLUTION,
    "InnerProduct": {"outputs": 0, "has_bias": 1, "weight_count": 2, "activation": 9},
    "Pooling": {"type": 0, "kernel": 1, "stride": 2, "pad": 3, "is_global": 4},
    "BinaryOp": {"op": 0},
    "Eltwise": {"op": 0},
    "Slice": {"sizes": ARRAY},
    "ShuffleChannel": {"groups": 0},
    "LRN": {"size": 1, "alpha": 2, "beta": 3},
    "HardSigmoid": {"alpha": 0, "beta": 1},
    "HardSwish": {"alpha": 0, "beta": 1},
    "Reshape": {"w": 0},
}
