"""Runs a layer of compare_sequences.py on a shared build of matrt, through ctypes."""

import ctypes
from pathlib import Path
from typing import Any

import numpy as np

from layers.problems import Array, Problem, Runner

# As in the public headers.
MRT_F32 = 0
MRT_CHW = 0
MRT_PAD_EXPLICIT = 0
MRT_CELL_LSTM, MRT_CELL_GRU = 0, 1
MRT_FORWARD, MRT_BIDIRECTIONAL = 0, 2
NO_ACTIVATION = (0, 0, 0)  # an mrt_activation: its kind and two parameters

# The cell of each kind of recurrent layer, and ONNX's order of its gates.
CELLS = {"lstm": (MRT_CELL_LSTM, b"iofg"), "gru": (MRT_CELL_GRU, b"zrn")}
# As in ncnn, a Mat of fewer channels is left unpacked.
LEAST_PACKED_CHANNELS = 4
# More words than a Mat or any struct of options has.
SPARE_WORDS = 32


def c_struct(*fields: Any) -> Any:
    """A struct of these values, followed by enough zeros for the fields that are left out."""
    layout = [(f"f{i}", type(field)) for i, field in enumerate(fields)]
    layout.append(("rest", ctypes.c_size_t * SPARE_WORDS))
    return type("Struct", (ctypes.Structure,), {"_fields_": layout})(*fields)


def c_ints(*values: int) -> Any:
    return (ctypes.c_int * len(values))(*values)


def c_buffer(array: Array) -> tuple[ctypes.c_void_p, ctypes.c_size_t]:
    return array.ctypes.data_as(ctypes.c_void_p), ctypes.c_size_t(array.nbytes)


class Shape(ctypes.Structure):
    _fields_ = tuple((name, ctypes.c_int) for name in ("dims", "w", "h", "d", "c"))


class Matrt:
    def __init__(self, library: Path, packed: bool) -> None:
        self.library = ctypes.CDLL(str(library.resolve()))
        self.library.mrt_last_error.restype = ctypes.c_char_p
        self.packed = packed

    def create(self, name: str, *arguments: Any) -> ctypes.c_void_p:
        function = getattr(self.library, f"mrt_{name}_create")
        function.restype = ctypes.c_void_p
        created = function(*arguments)
        if not created:
            raise self.last_error()
        return ctypes.c_void_p(created)

    def last_error(self) -> RuntimeError:
        return RuntimeError(self.library.mrt_last_error().decode())

    def check(self, status: int) -> None:
        if status:
            raise self.last_error()

    def mat(self, array: Array | None = None, elempack: int = 1) -> Any:
        """A pointer to a Mat that holds a copy of the array, or to an empty one."""
        mat = ctypes.pointer(c_struct())
        if array is not None:
            shape = Shape(array.ndim, *reversed(array.shape))
            if array.ndim == 3:  # the outermost axis is c, and d is unused
                shape.c, shape.d = shape.d, 1
            data, size = c_buffer(array)
            self.check(
                self.library.mrt_mat_import(
                    mat, data, size, shape, MRT_F32, MRT_CHW, None
                )
            )
            self.check(self.library.mrt_mat_pack(mat, mat, elempack, None))
        return mat

    def convolution(self, problem: Problem) -> ctypes.c_void_p:
        layer = problem.layer
        if len(layer.size) == 2:
            height, width = layer.size
            pads = (layer.pad, layer.pad, layer.pad, layer.pad)
        else:
            height, width = 1, layer.size[0]
            pads = (layer.pad, layer.pad, 0, 0)
        # The fields of mrt_conv_options or mrt_deconv_options, up to input_hint.
        fields = [layer.stride, layer.stride, layer.dilation, layer.dilation]
        fields.append(layer.groups)
        if layer.kind == "conv":
            fields += [MRT_PAD_EXPLICIT, *pads]
        else:
            output_padding = (0, 0)
            fields += [*pads, *output_padding]
        fields += [*NO_ACTIVATION, width, height]
        options = c_struct(c_ints(*fields))
        weights, bias = self.mat(problem.weights), self.mat(problem.bias)
        return self.create(layer.kind, ctypes.byref(options), weights, bias)

    def recurrent(self, problem: Problem) -> ctypes.c_void_p:
        cell, gate_order = CELLS[problem.layer.kind]
        direction = MRT_BIDIRECTIONAL if problem.layer.directions == 2 else MRT_FORWARD
        options = c_struct(c_ints(cell, direction), ctypes.c_char_p(gate_order))
        arrays = problem.weights, problem.hidden_weights, problem.bias
        weights = c_struct(*map(self.mat, arrays))
        return self.create("recurrent", ctypes.byref(options), ctypes.byref(weights))

    def runner(self, problem: Problem, threads: int) -> Runner:
        """Its `held` is the thread pool, which the caller destroys."""
        layer, library = problem.layer, self.library
        packs = self.packed and not layer.is_recurrent
        allocator = self.create("pool", None)
        thread_pool = self.create("thread_pool", threads)
        pack_output = ctypes.c_bool(packs and layer.outputs >= LEAST_PACKED_CHANNELS)
        context = ctypes.byref(c_struct(allocator, allocator, thread_pool, pack_output))
        pack_input = packs and layer.inputs >= LEAST_PACKED_CHANNELS
        elempack = library.mrt_native_elempack() if pack_input else 1
        source, output = self.mat(problem.input, elempack), self.mat()
        arguments: tuple[Any, ...]
        if layer.is_recurrent:
            function = library.mrt_recurrent_run
            arguments = self.recurrent(problem), output, None, source, None, context
        else:
            function = getattr(library, f"mrt_{layer.kind}_run")
            arguments = self.convolution(problem), output, source, context
        self.check(function(*arguments))
        result = np.empty(library.mrt_mat_element_count(output), np.float32)
        self.check(library.mrt_mat_export(output, *c_buffer(result), MRT_CHW))
        return Runner(
            run=lambda: function(*arguments),
            idle=lambda: library.mrt_mat_is_dense(output),
            result=result,
            held=thread_pool,
        )
