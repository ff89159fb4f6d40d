"""A file of the wrong kind gets a message that says what it is, from every reader."""

import gzip
import io
import pickle
import struct
import tarfile
import unittest
import zipfile

from harness import ProgramTest, require

np = require("numpy")


def written_by(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def zip_of(member):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr(member, "content")

    return written_by(write)


def write_tar(buffer):
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("weights"))


POINTER = b"version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n"
PAGE = b"\xef\xbb\xbf\r\n<!DOCTYPE html>\n<html><body>Sign in</body></html>"
NPZ = written_by(lambda buffer: np.savez(buffer, x=np.ones(3)))
KINDS = [
    ("a Git LFS pointer", POINTER),
    ("an HTML page", PAGE),
    ("a NumPy .npz archive", NPZ),
    ("a PyTorch checkpoint", zip_of("model/data.pkl")),
    ("a PyTorch checkpoint", pickle.dumps(0x1950A86A20F9469CFC6C, 2)),
    ("a Python pickle", pickle.dumps({"weights": [1.0]})),
    ("a zip archive", zip_of("notes.txt")),
    ("a tar archive", written_by(write_tar)),
    ("a compressed file", gzip.compress(b"content")),
    ("a GGUF file", b"GGUF" + struct.pack("<IQQ", 3, 0, 0)),
    ("a TFLite model", b"\x1c\0\0\0TFL3" + bytes(20)),
    ("an ONNX model", b"\x08\x08\x12\x07pytorch\x1a\x032.1\x3a\0"),
    ("an ncnn graph", b"7767517\n1 1\nInput in 0 1 y\n"),
    ("a video", b"\0\0\0\x18ftypisom\0\0\2\0isommp41"),
    ("a file that starts with a block of zeros", bytes(4096)),
]


class WrongKindTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.graph, self.array = self.folder / "id.param", self.folder / "good.npy"
        self.graph.write_text("7767517\n1 1\nInput in 0 1 y\n")
        np.save(self.array, np.ones(3, "f4"))

    def message(self, name, content, command):
        """`command` has None in place of the file."""
        path = self.folder / name
        path.write_bytes(content)
        arguments = [path if word is None else word for word in command]
        stderr = self.run_subject(*arguments, code=1).stderr
        self.assertIn(name, stderr)
        return stderr

    def test_every_reader_names_every_kind(self):
        readers = [
            ("x.npy", ["diff", None, self.array]),
            ("x.safetensors", ["show", None]),
            ("x.png", ["run", self.graph, "-", None]),
            ("x.trace", ["trace", None]),
        ]
        for name, command in readers:
            for words, content in KINDS:
                if command[0] == "show" and words in ("an ONNX model", "an ncnn graph"):
                    continue  # it is also for models
                with self.subTest(name=name, kind=words):
                    self.assertIn(f"is {words}", self.message(name, content, command))

    def test_the_message_says_what_to_do(self):
        run = ["run", self.graph, "-"]
        self.assertIn("unzip it", self.message("x.npz", NPZ, [*run, None]))
        labelled = [*run, self.array, "--labels", None]
        self.assertIn("git lfs pull", self.message("labels.txt", POINTER, labelled))
        self.assertIn("not the page", self.message("labels.txt", PAGE, labelled))

    def test_a_safetensors_file_is_known_whatever_its_length_spells(self):
        for mark in [b"PK", b"BM", b"\x08\x07", b"{\0"]:
            content = mark + bytes(6) + b"{}".ljust(int.from_bytes(mark, "little"))
            message = self.message("x.npy", content, ["diff", None, self.array])
            self.assertIn("is a safetensors file, not a .npy file", message)
            self.run_subject("show", self.folder / "x.npy")


if __name__ == "__main__":
    unittest.main()
