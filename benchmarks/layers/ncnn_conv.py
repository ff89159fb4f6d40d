"""ncnn as a peer for the convolutions of matrt-bench."""

from typing import Any

import ncnn  # type: ignore[import-untyped, import-not-found, unused-ignore]
import numpy as np
from networks.ncnn_ids import SHAPE_HINTS
from numpy.typing import NDArray

from layers.ncnn_net import (
    FP32_TAG,
    UNPACK,
    convolution_fields,
    create_pools,
    extract,
    load_net,
)
from layers.timing import OVERHEAD_SECONDS, median_ms


def shape_hint(w: int, h: int, c: int) -> str:
    """The parameter that tells a layer the size of its output: an array of 4, for a blob of 3 axes."""
    return f" {SHAPE_HINTS}=4,3,{w},{h},{c}"


class NcnnConv:
    """One fp32 convolution as ncnn runs it inside a network: packed input and output, and pooled memory."""

    def __init__(self, shape: dict[str, Any], threads: int, size_hints: bool) -> None:
        """`shape` is a row of matrt-bench."""
        self.shape = shape
        self.name = shape["name"]
        cin, h, w = shape["cin"], shape["h"], shape["w"]
        cout, k = shape["cout"], shape["k"]
        generator = np.random.default_rng(1)

        def random(*extents: int) -> NDArray[np.float32]:
            return generator.uniform(-1, 1, extents).astype(np.float32)

        self.image = random(cin, h, w)
        self.weights = random(cout, cin // shape["groups"], k, k)
        self.bias = random(cout)
        self.pools = create_pools()
        self.net = load_net(
            self.name,
            self.layer_line(size_hints),
            FP32_TAG + self.weights.tobytes() + self.bias.tobytes(),
            threads,
            self.pools,
            input_hint=shape_hint(w, h, cin) if size_hints else "",
        )
        image = ncnn.Mat(self.image).clone()
        self.packed = extract(self.name, self.net, "input", image, "packed")
        output = extract(self.name, self.net, "packed", self.packed, "output", UNPACK)
        self.check(np.array(output))
        output.release()

    def output_extent(self, extent: int) -> int:
        reach = (self.shape["k"] - 1) * self.shape["dilation"] + 1
        return int((extent + 2 * self.shape["pad"] - reach) // self.shape["stride"] + 1)

    def layer_line(self, size_hints: bool) -> str:
        shape = self.shape
        kind = "Convolution" if shape["groups"] == 1 else "ConvolutionDepthWise"
        w, h = self.output_extent(shape["w"]), self.output_extent(shape["h"])
        hint = shape_hint(w, h, shape["cout"]) if size_hints else ""
        fields = convolution_fields(
            outputs=shape["cout"],
            kernel=shape["k"],
            dilation=shape["dilation"],
            stride=shape["stride"],
            pad=shape["pad"],
            weight_count=self.weights.size,
            groups=shape["groups"],
        )
        return f"{kind} conv 1 1 packed output{hint} {fields}"

    def check(self, output: NDArray[np.float32]) -> None:
        """Compares every channel of the middle pixel with a sum in fp64."""
        cout, k, groups = self.shape["cout"], self.shape["k"], self.shape["groups"]
        stride, pad = self.shape["stride"], self.shape["pad"]
        dilation = self.shape["dilation"]
        y, x = output.shape[1] // 2, output.shape[2] // 2
        padded = np.pad(self.image, ((0, 0), (pad, pad), (pad, pad)))
        from_corner = padded[:, y * stride :: dilation, x * stride :: dilation]
        window = from_corner[:, :k, :k].astype(np.float64)
        weights = self.weights.reshape(groups, cout // groups, -1)
        sums = weights @ window.reshape(groups, -1, 1)
        expected = sums.ravel() + self.bias
        tolerance = 1e-3 * np.sqrt(window.size)
        if not np.allclose(output[:, y, x], expected, atol=tolerance):
            raise RuntimeError(f"ncnn gives a wrong result for {self.name}")

    def time(self, seconds: float) -> float:
        """The milliseconds of a run, less the cost of the Python calls, which is that of extracting the
        input itself. Noise cannot take it to zero or below."""
        name, net, packed = self.name, self.net, self.packed
        whole = median_ms(
            lambda: extract(name, net, "packed", packed, "output"), seconds
        )
        calls = median_ms(
            lambda: extract(name, net, "packed", packed, "packed"), OVERHEAD_SECONDS
        )
        return max(whole - calls, whole / 100)

    def close(self) -> None:
        """The pools must outlive what came from them."""
        self.packed.release()
        self.net.clear()
