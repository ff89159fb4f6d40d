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


def integers(*shape):
    return np.rint(127 * ramp(*shape)).astype("i1")


def rounded(name):
    """From the value `name` to `name`_r, by way of 8 bits."""
    return f"{name}_q = QuantizeLinear({name}, s, z) {name}_r = DequantizeLinear({name}_q, s, z)"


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
    "qdq": parse(
        f"""(float[n,3,6,6] x) => (float[] y) {{
            {rounded("x")} w = DequantizeLinear<axis=0>(stem, scales) a = Conv<pads=[1, 1, 1, 1]>(x_r, w)
            {rounded("a")} gate = Sigmoid(a_r) swish = Mul(a_r, gate) {rounded("swish")}
            v = DequantizeLinear(narrow, t) b = Conv<group=8, pads=[1, 1, 1, 1]>(swish_r, v) {rounded("b")}
            c = Add(b_r, a_r) {rounded("c")} m = GlobalAveragePool(c_r) {rounded("m")}
            d = Mul(c_r, m_r) {rounded("d")} both = Concat<axis=1>(d_r, b_r) {rounded("both")}
            p = MaxPool<kernel_shape=[6, 3], strides=[1, 3]>(both_r) {rounded("p")} flat = Flatten(p_r)
            u = DequantizeLinear(last, t) y = MatMul(flat, u) }}""",
        s=np.float32(0.05),
        z=np.uint8(100),
        t=np.float32(0.005),
        scales=(ramp(8) + 2) / 500,
        stem=integers(8, 3, 3, 3),
        narrow=integers(8, 1, 3, 3),
        last=integers(32, 2),
    ),
    "integer": parse(
        """(float[n,3,6,6] x) => (float[] y) {
            bytes = QuantizeLinear(x, s, z) a = QLinearConv(bytes, s, z, stem, t, none, s, z, bias)
            sums = ConvInteger(a, wide, z) floats = Cast<to=1>(sums) flat = Flatten(floats)
            rows, scale, zero = DynamicQuantizeLinear(flat) products = MatMulInteger(rows, last, zero)
            result = Cast<to=1>(products) both = Mul(scale, t) y = Mul(result, both) }""",
        s=np.float32(0.05),
        z=np.uint8(100),
        t=np.float32(0.005),
        none=np.int8(0),
        stem=integers(8, 3, 3, 3),
        bias=np.arange(8, dtype="i4"),
        wide=integers(2, 8, 1, 1),
        last=integers(32, 2),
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
