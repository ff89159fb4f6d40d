"""A net of ncnn that holds one layer to be timed.

The graph is "input" -> "packed" -> "output". Its first step changes no value, but leaves the input in the
packing that ncnn prefers, as an earlier layer of a network would. Only the second step is timed.
"""

import tempfile
from pathlib import Path
from typing import Any

import ncnn  # type: ignore[import-untyped, import-not-found, unused-ignore]
from networks.ncnn_ids import MAGIC

# Values of Extractor.extract's `type`.
UNPACK, KEEP_PACKING = 0, 1
# What stands before an array of fp32 weights in a .bin file. A convolution's bias has no tag.
FP32_TAG = bytes(4)


def create_pools() -> tuple[Any, Any]:
    """For blobs and for workspace. They must outlive the net, and every Mat that came from it."""
    return ncnn.UnlockedPoolAllocator(), ncnn.PoolAllocator()


def load_net(
    name: str,
    layer: str,
    weights: bytes,
    threads: int,
    pools: tuple[Any, Any],
    *,
    packs: bool = True,
    input_hint: str = "",
) -> Any:
    """`layer` is the timed layer's line in the graph. Without `packs`, it gets its input unpacked."""
    net = ncnn.Net()
    net.opt.num_threads = threads
    net.opt.use_vulkan_compute = False
    for option in ("fp16_packed", "fp16_storage", "fp16_arithmetic", "bf16_storage"):
        setattr(net.opt, f"use_{option}", False)
    net.opt.blob_allocator, net.opt.workspace_allocator = pools
    first_step = "ReLU" if packs else "Noop"  # a leaky ReLU, of slope 1
    lines = [
        str(MAGIC),
        "3 3",  # layers and blobs
        "Input input 0 1 input",
        f"{first_step} pack 1 1 input packed{input_hint} 0=1.0",
        layer,
    ]
    with tempfile.TemporaryDirectory() as folder:
        graph_file, weights_file = (
            Path(folder, "layer.param"),
            Path(folder, "layer.bin"),
        )
        graph_file.write_text("\n".join(lines) + "\n")
        weights_file.write_bytes(weights)
        if net.load_param(str(graph_file)) or net.load_model(str(weights_file)):
            raise RuntimeError(f"ncnn cannot load {name}")
    return net


def extract(
    name: str, net: Any, source: str, mat: Any, target: str, packing: int = KEEP_PACKING
) -> Any:
    """Runs the net from the blob `source`, which holds `mat`, to the blob `target`."""
    result = ncnn.Mat()
    extractor = net.create_extractor()
    extractor.input(source, mat)
    # The form of this call that returns a Mat would copy it.
    status = extractor.extract(target, result, packing)
    if status:
        raise RuntimeError(f"ncnn cannot run {name}")
    return result


def convolution_fields(
    *,
    outputs: int,
    kernel: int,
    dilation: int,
    stride: int,
    pad: int,
    weight_count: int,
    groups: int,
) -> str:
    """The parameters of any kind of convolution that has a bias, under ncnn's ids."""
    return f"0={outputs} 1={kernel} 2={dilation} 3={stride} 4={pad} 5=1 6={weight_count} 7={groups}"
