"""Eight image classifiers as ncnn graphs without weights. Each has the layers of the graph of
that name in ncnn's benchmark, which departs from its paper in the ways noted here."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from .ncnn_ids import (
    AVERAGE_POOLING,
    MAGIC,
    MULTIPLY,
    NO_ACTIVATION,
    PARAMETER_IDS,
    RELU,
    SIGMOID,
)

CLASSES = 1000


@dataclass
class Blob:
    name: str
    channels: int


class Network:
    """Has a method for each type of layer. Keyword arguments are named as in PARAMETER_IDS."""

    def __init__(self) -> None:
        # For each layer: its type, its inputs, its outputs, and its parameters by id.
        self.rows: list[tuple[str, list[str], list[str], dict[int, object]]] = []

    def add(
        self,
        kind: str,
        inputs: list[Blob],
        channels: list[int],
        /,
        **parameters: object,
    ) -> list[Blob]:
        """Appends a layer with an output for each count of `channels`."""
        blobs = [
            Blob(f"b{len(self.rows)}_{i}", count) for i, count in enumerate(channels)
        ]
        ids = {PARAMETER_IDS[kind][name]: value for name, value in parameters.items()}
        self.rows.append((kind, [x.name for x in inputs], [y.name for y in blobs], ids))
        return blobs

    def layer(self, kind: str, /, *inputs: Blob, **parameters: object) -> Blob:
        """One that keeps the channels."""
        return self.add(kind, list(inputs), [inputs[0].channels], **parameters)[0]

    def image(self, side: int = 224) -> Blob:
        return self.add("Input", [], [3], w=side, h=side, c=3)[0]

    def conv(
        self,
        x: Blob,
        outputs: int,
        kernel: int = 1,
        stride: int = 1,
        *,
        fused: int = NO_ACTIVATION,
        pad: int | None = None,
    ) -> Blob:
        return self.add(
            "Convolution",
            [x],
            [outputs],
            outputs=outputs,
            kernel=kernel,
            stride=stride,
            pad=kernel // 2 if pad is None else pad,
            has_bias=1,
            weight_count=outputs * x.channels * kernel**2,
            activation=fused,
        )[0]

    def depthwise(
        self, x: Blob, kernel: int, stride: int, *, fused: int = NO_ACTIVATION
    ) -> Blob:
        return self.layer(
            "ConvolutionDepthWise",
            x,
            outputs=x.channels,
            kernel=kernel,
            stride=stride,
            pad=kernel // 2,
            has_bias=1,
            weight_count=x.channels * kernel**2,
            groups=x.channels,
            activation=fused,
        )

    def dense(self, x: Blob, outputs: int, *, fused: int = NO_ACTIVATION) -> Blob:
        return self.add(
            "InnerProduct",
            [x],
            [outputs],
            outputs=outputs,
            has_bias=1,
            weight_count=outputs * x.channels,
            activation=fused,
        )[0]

    def halve(self, x: Blob) -> Blob:
        """By max pooling."""
        return self.layer("Pooling", x, kernel=3, stride=2)

    def mean(self, x: Blob) -> Blob:
        return self.layer("Pooling", x, type=AVERAGE_POOLING, is_global=1)

    def multiply(self, a: Blob, b: Blob) -> Blob:
        return self.layer("BinaryOp", a, b, op=MULTIPLY)

    def shortcut(self, x: Blob, y: Blob, stride: int) -> Blob:
        """Adds a block's input to its output, where they have one shape."""
        if stride == 1 and x.channels == y.channels:
            return self.layer("BinaryOp", y, x)
        return y

    def concat(self, *parts: Blob) -> Blob:
        return self.add("Concat", list(parts), [sum(x.channels for x in parts)])[0]

    def classify(self, x: Blob) -> None:
        self.layer("Softmax", self.dense(self.mean(x), CLASSES))

    def text(self) -> str:
        """An ncnn blob has one reader, so each that has more gets a Split."""
        readers = Counter(name for _, inputs, _, _ in self.rows for name in inputs)
        copies: dict[str, list[str]] = {}
        lines: list[str] = []
        blob_count = 0

        def append(
            kind: str, inputs: list[str], outputs: list[str], ids: dict[int, object]
        ) -> None:
            nonlocal blob_count
            blob_count += len(outputs)
            words = [
                kind,
                f"layer{len(lines)}",
                len(inputs),
                len(outputs),
                *inputs,
                *outputs,
            ]
            words += [f"{key}={value}" for key, value in ids.items()]
            lines.append(" ".join(map(str, words)))

        for kind, inputs, outputs, ids in self.rows:
            append(kind, [copies[name].pop() for name in inputs], outputs, ids)
            for name in outputs:
                copies[name] = [name]
                if readers[name] > 1:
                    copies[name] = [f"{name}.{i}" for i in range(readers[name])]
                    append("Split", [name], copies[name], {})
        return f"{MAGIC}\n{len(lines)} {blob_count}\n" + "\n".join(lines) + "\n"


def squeezenet(net: Network) -> None:
    """Version 1.1, whose last 1x1 convolution is padded."""
    x = net.conv(net.image(227), 64, 3, 2, fused=RELU, pad=0)
    for stage in ((16, 16), (32, 32), (48, 48, 64, 64)):
        x = net.halve(x)
        for narrow in stage:
            squeezed = net.conv(x, narrow, fused=RELU)
            x = net.concat(
                *(net.conv(squeezed, 4 * narrow, k, fused=RELU) for k in (1, 3))
            )
    net.layer("Softmax", net.mean(net.conv(x, CLASSES, fused=RELU, pad=1)))


def googlenet(net: Network) -> None:
    # The channels of the 1x1 branch, of the 3x3 and the 5x5 branches' two layers, and after the pooling.
    stages = (
        ((64, 96, 128, 16, 32, 32), (128, 128, 192, 32, 96, 64)),
        (
            (192, 96, 208, 16, 48, 64),
            (160, 112, 224, 24, 64, 64),
            (128, 128, 256, 24, 64, 64),
            (112, 144, 288, 32, 64, 64),
            (256, 160, 320, 32, 128, 128),
        ),
        ((256, 160, 320, 32, 128, 128), (384, 192, 384, 48, 128, 128)),
    )

    def conv(x: Blob, outputs: int, kernel: int = 1, stride: int = 1) -> Blob:
        return net.conv(x, outputs, kernel, stride, fused=RELU)

    x = net.layer("LRN", net.halve(conv(net.image(), 64, 7, 2)), alpha="0.0001")
    x = net.layer("LRN", conv(conv(x, 64), 192, 3), alpha="0.0001")
    for stage in stages:
        x = net.halve(x)
        for ones, before_threes, threes, before_fives, fives, pooled in stage:
            x = net.concat(
                conv(x, ones),
                conv(conv(x, before_threes), threes, 3),
                conv(conv(x, before_fives), fives, 5),
                conv(net.layer("Pooling", x, kernel=3, pad=1), pooled),
            )
    net.classify(x)


def resnet(net: Network, depths: tuple[int, ...], has_bottlenecks: bool) -> None:
    """Caffe's: the first block of every stage has a projection, and a bottleneck strides first."""
    x = net.halve(net.conv(net.image(), 64, 7, 2, fused=RELU))
    for stage, depth in enumerate(depths):
        width = 64 << stage
        outputs = 4 * width if has_bottlenecks else width
        for block in range(depth):
            stride = 2 if stage > 0 and block == 0 else 1
            shortcut = net.conv(x, outputs, 1, stride) if block == 0 else x
            if has_bottlenecks:
                x = net.conv(x, width, 1, stride, fused=RELU)
                x = net.conv(net.conv(x, width, 3, fused=RELU), outputs)
            else:
                x = net.conv(net.conv(x, width, 3, stride, fused=RELU), outputs, 3)
            x = net.layer("ReLU", net.layer("BinaryOp", shortcut, x))
    net.classify(x)


def mobilenet_v2(net: Network) -> None:
    """With ReLU for ReLU6, and an expansion in the first block too."""
    # Expansion, channels, blocks, stride.
    stages = (
        (1, 16, 1, 1),
        (6, 24, 2, 2),
        (6, 32, 3, 2),
        (6, 64, 4, 2),
        (6, 96, 3, 1),
        (6, 160, 3, 2),
        (6, 320, 1, 1),
    )
    x = net.conv(net.image(), 32, 3, 2, fused=RELU)
    for expansion, outputs, blocks, first_stride in stages:
        for stride in [first_stride] + [1] * (blocks - 1):
            wide = net.conv(x, expansion * x.channels, fused=RELU)
            y = net.conv(net.depthwise(wide, 3, stride, fused=RELU), outputs)
            x = net.shortcut(x, y, stride)
    net.classify(net.conv(x, 1280, fused=RELU))


def mobilenet_v3(net: Network) -> None:
    """The large one, as its first preprint has it. An activation comes after the squeeze-and-excite."""
    # Kernel, expanded channels, channels, stride, squeeze-and-excite, activation.
    blocks = (
        (3, 16, 16, 1, False, "ReLU"),
        (3, 64, 24, 2, False, "ReLU"),
        (3, 72, 24, 1, False, "ReLU"),
        (5, 72, 40, 2, True, "ReLU"),
        (5, 120, 40, 1, True, "ReLU"),
        (5, 120, 40, 1, True, "ReLU"),
        (3, 240, 80, 2, False, "HardSwish"),
        (3, 200, 80, 1, False, "HardSwish"),
        (3, 184, 80, 1, False, "HardSwish"),
        (3, 184, 80, 1, False, "HardSwish"),
        (3, 480, 112, 1, True, "HardSwish"),
        (3, 672, 112, 1, True, "HardSwish"),
        (5, 672, 160, 1, True, "HardSwish"),
        (5, 672, 160, 2, True, "HardSwish"),
        (5, 960, 160, 1, True, "HardSwish"),
    )

    def activate(kind: str, x: Blob) -> Blob:
        if kind == "ReLU":
            return net.layer(kind, x)
        return net.layer(kind, x, alpha="0.16666667")

    x = activate("HardSwish", net.conv(net.image(), 16, 3, 2))
    for kernel, wide, outputs, stride, excites, activation in blocks:
        y = x if wide == x.channels else activate(activation, net.conv(x, wide))
        y = net.depthwise(y, kernel, stride)
        if excites:
            gate = net.dense(net.dense(net.mean(y), wide // 4, fused=RELU), wide)
            y = net.multiply(y, activate("HardSigmoid", gate))
        x = net.shortcut(x, net.conv(activate(activation, y), outputs), stride)
    x = activate("HardSwish", net.mean(activate("HardSwish", net.conv(x, 960))))
    x = activate("HardSwish", net.dense(x, 1280))
    net.layer("Softmax", net.dense(x, CLASSES))


def efficientnet_b0(net: Network) -> None:
    # Expansion, kernel, channels, blocks, stride.
    stages = (
        (1, 3, 16, 1, 1),
        (6, 3, 24, 2, 2),
        (6, 5, 40, 2, 2),
        (6, 3, 80, 3, 2),
        (6, 5, 112, 3, 1),
        (6, 5, 192, 4, 2),
        (6, 3, 320, 1, 1),
    )

    def swish(x: Blob) -> Blob:
        return net.layer("Swish", x)

    x = swish(net.conv(net.image(), 32, 3, 2))
    for expansion, kernel, outputs, blocks, first_stride in stages:
        for stride in [first_stride] + [1] * (blocks - 1):
            y = swish(net.conv(x, expansion * x.channels)) if expansion > 1 else x
            y = swish(net.depthwise(y, kernel, stride))
            squeezed = swish(net.dense(net.mean(y), x.channels // 4))
            y = net.multiply(y, net.dense(squeezed, y.channels, fused=SIGMOID))
            x = net.shortcut(x, net.conv(y, outputs), stride)
    net.classify(swish(net.conv(x, 1280)))


def shufflenet_v2(net: Network) -> None:
    def branch(x: Blob, outputs: int, stride: int) -> Blob:
        return net.conv(net.depthwise(x, 3, stride), outputs, fused=RELU)

    x = net.halve(net.conv(net.image(), 24, 3, 2, fused=RELU))
    for half, blocks in ((58, 4), (116, 8), (232, 4)):
        for stride in [2] + [1] * (blocks - 1):
            if stride == 2:
                left, right = branch(x, half, stride), x
            else:
                sizes = f"2,{half},{half}"  # an array starts with its length
                left, right = net.add("Slice", [x], [half, half], sizes=sizes)
            right = branch(net.conv(right, half, fused=RELU), half, stride)
            x = net.layer("ShuffleChannel", net.concat(left, right), groups=2)
    net.classify(net.conv(x, 1024, fused=RELU))


ARCHITECTURES: dict[str, Callable[[Network], None]] = {
    "efficientnet_b0": efficientnet_b0,
    "googlenet": googlenet,
    "mobilenet_v2": mobilenet_v2,
    "mobilenet_v3": mobilenet_v3,
    "resnet18": lambda net: resnet(net, (2, 2, 2, 2), has_bottlenecks=False),
    "resnet50": lambda net: resnet(net, (3, 4, 6, 3), has_bottlenecks=True),
    "shufflenet_v2": shufflenet_v2,
    "squeezenet": squeezenet,
}
