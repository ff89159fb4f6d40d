"""Files that the safetensors package wrote, as `matrt show` reads them."""

import json
import struct
import unittest

from harness import ProgramTest, require

np = require("numpy")
safetensors = require("safetensors")
save_file = require("safetensors.numpy").save_file

TYPES = {"f16": "f2", "f32": "f4", "f64": "f8", "bool": "?"}
TYPES |= {
    f"{kind}{8 * size}": f"{kind}{size}" for kind in "iu" for size in (1, 2, 4, 8)
}


class PackageTest(ProgramTest):
    def saved(self, tensors):
        save_file(tensors, self.folder / "model.bin", metadata={"format": "np"})
        return self.folder / "model.bin"

    def test_every_type_has_its_shape_and_range(self):
        random = np.random.default_rng(1)
        tensors = {
            name: random.integers(-100, 100, (3, 1, 5)).astype(code)
            for name, code in TYPES.items()
        }
        rows = json.loads(
            self.run_subject("show", self.saved(tensors), "--json").stdout
        )
        self.assertEqual([row["name"] for row in rows], sorted(tensors))
        for row in rows:
            values = tensors[row["name"]].astype(np.float64)
            self.assertEqual((row["type"], row["shape"]), (row["name"], [3, 1, 5]))
            np.testing.assert_allclose(
                [row["min"], row["max"], row["mean"]],
                [values.min(), values.max(), values.mean()],
                1e-6,
            )

    def test_values_come_out_in_order(self):
        tensors = {
            name: np.arange(90).reshape(2, 3, 3, 5).astype(name)
            for name in ["f2", "f4", "i1"]
        }
        path = self.saved(tensors)
        for name, array in tensors.items():
            self.assertTrue(
                self.run_subject(
                    "show", path, "--tensor", name, "--values"
                ).stdout.endswith(f"\n{array}\n")
            )
        self.assertIn(
            'no tensor is named "x"',
            self.run_subject("show", path, "--tensor", "x", code=1).stderr,
        )

    def test_scalars_empty_tensors_and_odd_names_are_listed(self):
        name = 'caf\u00e9 "\x1b[2J\n'
        path = self.saved(
            {
                name: np.array(7.0, "f4"),
                "empty": np.zeros((0, 2), "f4"),
                "five": np.ones((2,) * 5, "f4"),
            }
        )
        rows = json.loads(self.run_subject("show", path, "--json").stdout)
        self.assertEqual(
            [(row["name"], row["max"]) for row in rows],
            [(name, 7), ("empty", None), ("five", 1)],
        )
        self.assertIn('caf\u00e9 "?[2J?', self.run_subject("show", path).stdout)

    def test_a_download_that_was_cut_short_is_refused(self):
        path = self.saved({"weights": np.zeros(100, "f4")})
        path.write_bytes(path.read_bytes()[:-1])
        self.assertIn("cut short", self.run_subject("show", path, code=1).stderr)


def entry(start=0, shape="[1]", dtype="F32", size=4):
    return (
        f'{{"dtype":"{dtype}","shape":{shape},"data_offsets":[{start},{start + size}]}}'
    )


class HeaderTest(ProgramTest):
    """Headers that the package would not write. It decides which are valid."""

    def written(self, header, values=(1.5,)):
        path = self.folder / "model.bin"
        text = header.encode()
        data = np.array(values, "f4").tobytes()
        path.write_bytes(struct.pack("<Q", len(text)) + text + data)
        return path

    def assert_same_tensors(self, path):
        with safetensors.safe_open(path, "np") as file:
            names, value = sorted(file.keys()), file.get_tensor("a").max()
        rows = json.loads(self.run_subject("show", path, "--json").stdout)
        self.assertEqual([row["name"] for row in rows], names)
        self.assertEqual(rows[names.index("a")]["max"], value)

    def test_what_the_package_opens_is_opened(self):
        long = '"__metadata__":{"k":"%s"}' % ('x,}\\"' * 20000)
        for header in [
            f'\n\t\r {{"a":{entry()}}}\n',
            " " * 2000 + f'{{"a":{entry()}}}',
            f'{{"__metadata__":null,"a":{entry()}}}',
            f'{{"__metadata__":{{"k\\u0000":"\\u0000","k":"1","k":"2"}},"a":{entry()}}}',
            f'{{"a":{entry(dtype="I32")},"a":{entry()}}}',
            f'{{"a":{entry(dtype="I32")},{long},"a":{entry()}}}',
            '{"a":["F32",[1],[0,4]]}',
            '{"a":{"extra":[{"x":1.5}],' + entry()[1:] + "}",
        ]:
            with self.subTest(header=header[:80]):
                self.assert_same_tensors(self.written(header))

    def test_what_is_not_json_is_refused_wherever_the_header_is_cut_into_batches(self):
        start = f'{{"a":{entry()},"__metadata__":{{"k":"{"x" * 70000}"}}'
        for end in [",}", ", ,}", ",", "", "}}", "]", ',"b"}']:
            with self.subTest(end=end):
                path = self.written(start + end)
                with self.assertRaises(safetensors.SafetensorError):
                    safetensors.safe_open(path, "np")
                self.assertIn("JSON", self.run_subject("show", path, code=1).stderr)

    def test_a_tensor_that_no_mat_can_hold_spoils_only_itself(self):
        for other in [
            entry(4, str([1] * 17)),
            entry(4, "[8]", "F4"),
            entry(4, "[0,2]", size=0) + f',"c":{entry(4)}',
        ]:
            path = self.written(f'{{"a":{entry()},"b":{other}}}', (1.5, 2))
            self.assert_same_tensors(path)
            self.assertIn("[1.5]", self.run_subject("show", path, "--values").stdout)
            self.run_subject("show", path, "--tensor", "b", "--values", code=1)

    def test_a_header_may_take_the_formats_100_mb(self):
        count = 150_000
        entries = (f'"t{i}":{entry(4 * i)}' for i in range(count))
        header = "{" + ",".join(entries) + "}"
        path = self.written(header.ljust(100_000_000), range(count))
        result = self.run_subject("show", path, "--tensor", "t123456", "--json")
        self.assertEqual(json.loads(result.stdout)[0]["max"], 123456)

    def test_deep_nesting_is_refused_before_it_takes_the_stack(self):
        path = self.written('{"a":' + "[" * 2000 + "]" * 2000 + "}")
        self.assertIn("nested deeper", self.run_subject("show", path, code=1).stderr)


class IndexTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.model = self.folder / "model"
        (self.model / "more").mkdir(parents=True)
        self.index = self.model / "model.safetensors.index.json"
        save_file({"b": np.full(2, 2, "f4")}, self.model / "1.safetensors")
        save_file({"a": np.full(3, 1, "f2")}, self.model / "more" / "2.safetensors")
        self.write_index("more/2.safetensors")

    def write_index(self, shard_of_a, encoding="utf-8"):
        weight_map = {"b": "1.safetensors", "a": shard_of_a}
        index = {"metadata": {"note": "x" * 2000}, "weight_map": weight_map}
        self.index.write_text(json.dumps(index, indent=2), encoding)

    def assert_opens(self):
        rows = json.loads(self.run_subject("show", self.index, "--json").stdout)
        self.assertEqual(
            [(row["name"], row["shape"], row["max"]) for row in rows],
            [("a", [3], 1), ("b", [2], 2)],
        )

    def assert_refused(self, words):
        self.assertIn(words, self.run_subject("show", self.index, code=1).stderr)

    def test_the_shards_open_as_one(self):
        self.assert_opens()
        self.write_index("./more/2.safetensors", "utf-8-sig")
        self.assert_opens()

    def test_a_hugging_face_cache_links_every_file_to_one_store(self):
        (self.folder / "blobs").mkdir()
        for path in [self.index, *self.model.rglob("*.safetensors")]:
            path.symlink_to(path.rename(self.folder / "blobs" / path.name))
        self.assert_opens()

    def test_a_shard_must_stay_in_the_folder(self):
        outside = (self.model / "more").rename(self.folder / "model too")
        (self.model / "linked").symlink_to(outside)
        (self.model / "link").symlink_to(outside / "2.safetensors")
        for name in [
            "../model too/2.safetensors",
            str(outside / "2.safetensors"),
            "linked/2.safetensors",
            "link",
        ]:
            self.write_index(name)
            self.assert_refused("leaves the folder")

    def test_a_fault_names_its_shard(self):
        (self.model / "pointer").write_text(
            "version https://git-lfs.github.com/spec/v1\n"
        )
        for name, words in [
            ("absent", 'shard "absent": cannot open it'),
            ("pointer", 'shard "pointer": it is a Git LFS pointer'),
            ("1.safetensors", 'shard "1.safetensors" lacks tensor "a"'),
            (self.index.name, "not a safetensors file"),
            ("more", "a folder"),
            (7, "not a string"),
        ]:
            self.write_index(name)
            self.assert_refused(words)
        self.index.write_text('{"architectures": ["BertModel"]}')
        self.assert_refused('no "weight_map"')


if __name__ == "__main__":
    unittest.main()
