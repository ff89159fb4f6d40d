"""A file past a limit, or one that claims more than it holds, is refused for that reason: not for lack of
memory, and within 2 GiB of addresses and one second of CPU time."""

import json
import os
import resource
import struct
import subprocess
import unittest
import zlib
from pathlib import Path

from harness import SUBJECT, ProgramTest

HUGE = 1 << 30
BENCH = Path(SUBJECT).with_name("matrt-bench")


def confine():
    # OpenBLAS maps a buffer for each CPU as it loads.
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (1, 1))


def npy(shape):
    header = f"{{'descr': '<f4', 'fortran_order': False, 'shape': {shape}}}\n".encode()
    return b"\x93NUMPY\2\0" + struct.pack("<I", len(header)) + header + bytes(64)


def safetensors(header):
    return struct.pack("<Q", len(header)) + header.encode()


def tensor(shape, end):
    return safetensors(
        json.dumps({"t": {"dtype": "F32", "shape": shape, "data_offsets": [0, end]}})
    )


def png(w, h):
    def chunk(data):
        return (
            struct.pack(">I", len(data) - 4)
            + data
            + struct.pack(">I", zlib.crc32(data))
        )

    chunks = (
        b"IHDR" + struct.pack(">IIBBBBB", w, h, 8, 2, 0, 0, 0),
        b"IDAT" + zlib.compress(bytes(9)),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, chunks))


def graph(layer, counts="2 2"):
    return f"7767517\n{counts}\nInput a 0 1 a 0=4 1=4 2=1\n{layer}\n".encode()


class LimitsTest(ProgramTest):
    def file(self, name, content, size=None):
        path = self.folder / name
        path.write_bytes(content)
        if size:
            os.truncate(path, size)
        return path

    def assert_refused(self, cause, *arguments, program=SUBJECT):
        with self.subTest(cause):
            result = subprocess.run(
                [program, *arguments],
                capture_output=True,
                text=True,
                preexec_fn=confine,
                check=False,
            )
            self.assertEqual(result.returncode, 1, result.stderr)
            self.assertIn(cause, result.stderr)
            self.assertNotIn("out of memory", result.stderr)

    def test_npy(self):
        for content, cause in (
            (npy((HUGE,)), "claims 4294967296 bytes"),
            (npy((HUGE, HUGE, HUGE)), "claims over"),
            (npy((1,) * 17), "more than 16 axes"),
            (b"\x93NUMPY\2\0\xff\xff\xff\xff{", "claims 4294967295 bytes"),
        ):
            self.assert_refused(cause, "show", self.file("a.npy", content))

    def test_safetensors(self):
        for content, cause in (
            (tensor([HUGE], 4 * HUGE), "ends at byte 4294967296"),
            (tensor([HUGE] * 3, 0), "its offsets span 0"),
            (struct.pack("<Q", 1 << 31) + b"{}", "cut short"),
            (safetensors("{" + " " * 100_000_000 + "}"), "limit is 100000000"),
            (safetensors('{"t":' + "[" * 100000), "deeper than the limit"),
            (
                safetensors('{"t":[' + "{}," * ((8 << 20) // 3 - 4) + "{}]}"),
                "more JSON values",
            ),
        ):
            self.assert_refused(cause, "show", self.file("a.safetensors", content))

    def test_brackets_in_a_string_do_not_count_as_values(self):
        header = json.dumps({"__metadata__": {"note": '"' + "[" * (2 << 20)}})
        self.run_subject("show", self.file("a.safetensors", safetensors(header)))

    def test_graphs_and_weights(self):
        weights, array = (
            self.file("a.bin", bytes(64)),
            self.file("a.npy", npy((1, 4, 4))),
        )
        for content, cause in (
            (graph("Noop y 1 1 a y", "65537 2"), "from 1 to 65536"),
            (graph("Noop y 1 1 a y", "2 2000000000"), "from 1 to 262144"),
            (graph("Noop y 1 1 a y", "65536 262144"), "after 2 of its 65536 layers"),
            (graph("Concat y 2000000000 1 a y"), "from 0 to 1024"),
            (graph("Slice y 1 1 a y -23300=2000000000,1"), "but has 1"),
            (
                graph(f"InnerProduct y 1 1 a y 0={HUGE // 16} 2={HUGE}"),
                "ends after 64 bytes",
            ),
            (graph(f"Padding y 1 1 a y 0={HUGE // 2} 2={HUGE // 2}"), "past the limit"),
            (graph(f"Interp y 1 1 a y 0=1 3={HUGE} 4={HUGE}"), "past the limit"),
        ):
            self.assert_refused(
                cause, "run", self.file("a.param", content), weights, array
            )
        self.assert_refused(
            "limit of 32 MiB",
            "run",
            self.file("a.param", graph(""), 3 << 30),
            weights,
            array,
        )

    def test_describing_a_graph_makes_none_of_its_statistics(self):
        layers = f"Input a 0 1 a\nBatchNorm y 1 1 a y 0={HUGE}\n"
        model = self.file("a.param", f"7767517\n2 2\n{layers}".encode())
        subprocess.run([SUBJECT, "show", model], preexec_fn=confine, check=True)

    def test_images(self):
        model = self.file("a.param", graph("Noop y 1 1 a y"))
        for content, size, cause in (
            (png(17000, 17000), None, "past the limit"),
            (png(11000, 11000), None, "damaged"),
            (b"P6 11000 11000 255\n" + bytes(999), None, "cut short"),
            (b"P6 11000 11000 255\n" + bytes(9), None, "cut short"),
            (b"P6 4 4 255\n" + bytes(9), None, "cut short"),
            (png(4, 4), 3 << 30, "limit of 1.0 GiB"),
        ):
            self.assert_refused(
                cause, "run", model, "-", self.file("image", content, size)
            )

    def test_traces(self):
        self.assert_refused(
            "64.0 TiB", "trace", self.file("a.trace", f"a 0 {1 << 62}\n".encode())
        )
        self.assert_refused(
            "limit of 256 MiB", "trace", self.file("a.trace", b"a 0 1\n", 3 << 30)
        )

    def test_shape_tables(self):
        gemm, conv, most = "m,n,k\n", "cin,h,w,cout,k,pad\n", 1 << 24
        for content, size, cause in (
            (gemm, 3 << 30, "limit of 4.0 MiB"),
            (gemm + "1,1,1\n" * 10001, None, "line 10002: more than 10000 shapes"),
            (gemm + f"{most + 1},1,1", None, "from 1 to 16777216"),
            (gemm + "9" * (3 << 20) + ",1,1", None, 'm is "999'),
            (gemm + f"{most},{most},1", None, "the product would hold"),
            (conv + f"{most},{most},{most},1,1,0", None, "the input would hold"),
            (conv + f"1,1,1,1,1,{most}", None, "the output would hold"),
            (conv + f"{most},1,1,{most},1,0", None, "the weights would hold"),
            (gemm + "1," * (1 << 20), None, "more than 64 cells"),
            (
                "name," + gemm + "x" * (3 << 20) + ",1,1,1",
                None,
                "longer than 255 bytes",
            ),
            # The search for a header tries each separator on each line.
            ("x\n" * (2 << 20), None, "no header row"),
            (("x" * 4000 + "\n") * 1040, None, "no header row"),
        ):
            table = self.file("a.csv", content.encode(), size)
            self.assert_refused(cause, "--shapes", table, program=BENCH)


if __name__ == "__main__":
    unittest.main()
