"""Small ONNX graphs from Python expressions, and their comparison with ONNX Runtime."""

from harness import ProgramTest, require

np = require("numpy")
onnx = require("onnx")
onnxruntime = require("onnxruntime")


class Value:
    def __init__(self, graph, name):
        self.graph, self.name = graph, name

    def __getattr__(self, op):
        """x.Softmax(axis=1) is a node with x as its first input."""
        return lambda *others, **attributes: self.graph.add(
            op, self, *others, **attributes
        )

    def __add__(self, other):
        return self.Add(other)

    def __sub__(self, other):
        return self.Sub(other)

    def __mul__(self, other):
        return self.Mul(other)

    def __truediv__(self, other):
        return self.Div(other)

    def __matmul__(self, other):
        return self.MatMul(other)

    def __rmul__(self, other):
        return self.graph.add("Mul", other, self)

    def extent(self, axis):
        return self.Shape().Gather(np.array(axis)).Unsqueeze([0])

    def reshape(self, *extents):
        """As a tracer writes it: each extent is a number, or follows from `extent`."""
        parts = [e if isinstance(e, Value) else [e] for e in extents]
        return self.Reshape(self.graph.add("Concat", *parts, axis=0))

    def permute(self, *order):
        return self.Transpose(perm=order)

    def conv(self, inputs, outputs, size=1, group=1, **attributes):
        attributes.setdefault("pads", [size // 2] * 4)
        kernel = weights(outputs, inputs // group, size, size)
        return self.Conv(kernel, weights(outputs), group=group, **attributes)

    def linear(self, inputs, outputs):
        return self @ weights(inputs, outputs) + weights(outputs)


class Graph:
    def __init__(self):
        self.nodes, self.constants = [], []

    def name_of(self, operand):
        if isinstance(operand, Value):
            return operand.name
        array = np.asarray(operand)
        if array.dtype == np.float64:
            array = array.astype(np.float32)
        self.constants.append(
            onnx.numpy_helper.from_array(array, f"c{len(self.constants)}")
        )
        return self.constants[-1].name

    def add(self, op, *operands, outputs=1, **attributes):
        names = [f"v{len(self.nodes)}_{i}" for i in range(outputs)]
        self.nodes.append(
            onnx.helper.make_node(
                op, [self.name_of(x) for x in operands], names, **attributes
            )
        )
        values = [Value(self, name) for name in names]
        return values[0] if outputs == 1 else values


random = np.random.default_rng(7)


def weights(*shape):
    return random.uniform(-0.5, 0.5, shape)


def make_model(build, runs):
    """An axis is free if its extent differs between the runs. Equal ones have one name."""
    graph = Graph()
    inputs = []
    for i, shapes in enumerate(zip(*runs)):
        axes = [e[0] if len(set(e)) == 1 else str(e) for e in zip(*shapes)]
        inputs.append(
            onnx.helper.make_tensor_value_info(f"x{i}", onnx.TensorProto.FLOAT, axes)
        )
    results = build(*(Value(graph, port.name) for port in inputs))
    outputs = [
        onnx.helper.make_tensor_value_info(y.name, onnx.TensorProto.FLOAT, None)
        for y in (results if isinstance(results, tuple) else [results])
    ]
    body = onnx.helper.make_graph(graph.nodes, "test", inputs, outputs, graph.constants)
    return onnx.helper.make_model(
        body, ir_version=8, opset_imports=[onnx.helper.make_opsetid("", 17)]
    )


class PassTest(ProgramTest):
    def compare(self, model, runs, tolerance):
        """Runs each list of arrays with fusion and without, the first being the hinted size. Returns the
        calls of each fused run."""
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        options.log_severity_level = 3
        options.graph_optimization_level = (
            onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        )
        session = onnxruntime.InferenceSession(str(model), options)
        names = [port.name for port in session.get_inputs()]
        expected = {}
        for number, arrays in enumerate(runs):
            folder = self.folder / f"run{number}"
            folder.mkdir(exist_ok=True)
            for i, array in enumerate(arrays):
                narrow = array.astype(np.int32) if array.dtype == np.int64 else array
                np.save(folder / f"input{i}.npy", narrow)
            expected[folder] = session.run(None, dict(zip(names, arrays)))
        for mode in ("plain", "fused"):
            report = self.run_subject(model, mode, *expected).stdout
            for folder, outputs in expected.items():
                for i, wanted in enumerate(outputs):
                    got = np.load(folder / f"output{i}.npy")
                    where = f"{mode}, {folder.name}, output {i}"
                    self.assertEqual(got.squeeze().shape, wanted.squeeze().shape, where)
                    error = np.abs(got.reshape(wanted.shape) - wanted).max()
                    self.assertLessEqual(error, tolerance * np.abs(wanted).max(), where)
        return [line.split() for line in report.splitlines()]

    def calls(self, build, *sizes):
        """A size is the shape of the one input, or a list of shapes."""
        runs = [size if isinstance(size, list) else [size] for size in sizes]
        path = self.folder / "model.onnx"
        onnx.save(make_model(build, runs), path)
        for stale in self.folder.glob("run*/*"):
            stale.unlink()
        arrays = [
            [random.uniform(-4, 4, shape).astype(np.float32) for shape in run]
            for run in runs
        ]
        return self.compare(path, arrays, 3e-5)

    def assert_calls(self, wanted, build, *sizes):
        for calls in self.calls(build, *sizes):
            self.assertEqual(" ".join(calls), wanted)

    def assert_keeps(self, call, build, *sizes):
        for calls in self.calls(build, *sizes):
            self.assertIn(call, calls)
