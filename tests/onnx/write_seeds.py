"""Writes the ONNX models that the fuzzer starts from and that test_library.c loads: write_seeds.py FOLDER"""

from pathlib import Path

from harness import SUBJECT
from models import np, parse


def ramp(*shape, dtype="f4"):
    return np.cos(np.arange(np.prod(shape))).reshape(shape).astype(dtype)


def nested_branches(depth):
    """At the bottom is a product of constants, which the importer computes."""
    body = "p = Mul(w, w) v0 = Add(p, x)"
    for level in range(depth):
        taken = f"a () => (float[] v{level}) {{ {body} }}"
        other = "b () => (float[] r) { r = Neg(x) }"
        body = f"v{level + 1} = If(c) <then_branch = {taken}, else_branch = {other}>"
    return parse(
        f"(float[4] x, bool c) => (float[] v{depth}) {{ {body} }}", w=ramp(4, 4)
    )


MODELS = {
    "nested": nested_branches(24),
    "network": parse(
        """(float[n,3,6,6] x) => (float[] y) {
            a = Conv<pads=[1, 1, 1, 1]>(x, w, b) normal = BatchNormalization(a, b, b, b, v) r = Relu(normal)
            big = Resize<mode="cubic", antialias=1>(r, , scales) p = MaxPool<kernel_shape=[2, 2], dilations=[2, 1]>(big)
            wrapped = Pad<mode="wrap">(p, pads) m = GlobalAveragePool(wrapped) flat = Flatten(m)
            wide = Cast<to=1>(half) turned = Transpose(wide) g = Gemm(flat, turned) y = local.gate<slope=0.5>(g) }
        <domain: "local", opset_import: ["" : 19]>
        gate <slope> (a) => (b) { s = LeakyRelu<alpha: float = @slope>(a) b = LogSoftmax(s) }""",
        19,
        w=ramp(4, 3, 3, 3),
        b=ramp(4),
        v=ramp(4) + 2,
        scales=np.array([1, 1, 0.7, 1.5], "f4"),
        pads=[0, 0, 1, 2, 0, 0, -1, 0],
        half=ramp(70, 4, dtype="f2"),
    ),
    "stages": parse(
        """(float[n] x) => (float[] y) {
            is_kept = Greater(x, zero) places = NonZero(is_kept) rows = Transpose(places) kept = GatherND(x, rows)
            count = Size(kept) is_many = Greater(count, one)
            y = If(is_many) <then_branch = a () => (float[] r) {
                best, where = TopK(kept, two) total = ReduceSum(where) r = Tile(best, total)
            }, else_branch = b () => (float[] r) { r = ScatterND(x, rows, kept) }> }""",
        zero=np.float32(0),
        one=1,
        two=[2],
    ),
    "sequence": parse(
        """(int64[1,n] x) => (float[] y) {
            e = Gather(table, x) attended = Attention<q_num_heads=2, kv_num_heads=2, is_causal=1, softcap=2.0>(e, e, e)
            normal = LayerNormalization(attended, gamma) steps = LSTM<hidden_size=1, layout=1>(normal, w, r)
            part = Slice(steps, starts, ends, axes, starts) y = Trilu(part) }""",
        23,
        table=ramp(3, 4),
        gamma=ramp(4),
        w=ramp(1, 4, 4),
        r=ramp(1, 4, 1),
        starts=[-1],
        ends=[-100],
        axes=[1],
    ),
    "custom": parse(
        """(float[n] x) => (float[] y) {
            y = com.example.Line<slope=2.0, offsets=[1, 2], label="up">(x, w) }""",
        w=np.array([10], "f4"),
    ),
}

if __name__ == "__main__":
    for name, model in MODELS.items():
        Path(SUBJECT, f"onnx_{name}").write_bytes(model.SerializeToString())
