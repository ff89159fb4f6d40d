"""`matrt run` as a user meets it: images, arrays, options, reports and mistakes."""

import io
import json
import unittest

from graphs import data_path, graph_text
from harness import ProgramTest, require

np = require("numpy")
Image = require("PIL.Image")

PIXELS = np.random.default_rng(1).integers(0, 256, (20, 30, 3), np.uint8)
PLANES = PIXELS.transpose(2, 0, 1).astype("f4")


class CommandTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.graph, self.out = (
            self.folder / "a model.param",
            self.folder / "new" / "out",
        )
        self.graph.write_text(graph_text(["Noop a>y"]))
        self.array, self.png = self.folder / "in.npy", self.folder / "in.png"
        np.save(self.array, PLANES)
        Image.fromarray(PIXELS).save(self.png)

    def run_on(self, *arguments, code=0):
        return self.run_subject("run", self.graph, "-", *arguments, code=code)

    def seen_by_model(self, *arguments):
        self.run_on(*arguments, "--out", self.out)
        return np.load(self.out / "y.npy")

    def test_every_form_of_an_array_gives_the_same_input(self):
        for array in (
            PLANES[None],
            PLANES[None, None],
            PLANES.astype(">f8"),
            np.asfortranarray(PLANES, "i8"),
            PLANES.astype("u1"),
        ):
            np.save(self.array, array)
            np.testing.assert_equal(self.seen_by_model(self.array), PLANES)
            self.assertEqual(self.seen_by_model(self.array).shape, PLANES.shape)
        np.testing.assert_equal(
            self.seen_by_model(self.array.rename(self.folder / "bare")), PLANES
        )

    def test_the_input_layer_says_whether_a_leading_one_is_a_batch(self):
        for hint, given, seen in [
            ("0=5", (1, 5), (5,)),
            ("0=2 1=2 11=2 2=1", (1, 2, 2, 2), (1, 2, 2, 2)),
            ("", (1, 4, 5), (1, 4, 5)),
        ]:
            self.graph.write_text(f"7767517\n1 1\nInput in 0 1 y {hint}\n")
            np.save(self.array, np.ones(given))
            self.assertEqual(self.seen_by_model(self.array).shape, seen)

    def test_every_form_of_an_image_gives_the_same_input(self):
        gray = PIXELS[..., 0]
        palette = Image.fromarray(gray).convert("P")
        forms = [Image.fromarray(np.dstack([gray] * 3)), Image.fromarray(gray), palette, Image.fromarray(gray.astype("u2") * 257),
                 Image.fromarray(np.dstack([gray, gray, gray, PIXELS[..., 1]])), Image.fromarray(gray).convert("LA")]  # fmt: skip
        for image in forms:
            image.save(self.png)
            np.testing.assert_equal(
                self.seen_by_model(self.png), np.stack([gray] * 3), image.mode
            )

    def test_an_image_cut_short_is_refused_in_every_format(self):
        for kind in ("png", "bmp", "ppm", "tga", "jpeg", "gif"):
            whole = io.BytesIO()
            Image.fromarray(PIXELS).save(whole, kind)
            self.png.write_bytes(whole.getvalue())
            self.assertEqual(self.seen_by_model(self.png).shape, PLANES.shape)
            self.png.write_bytes(whole.getvalue()[:-200])
            self.assertIn(
                "in.png is cut short", self.run_on(self.png, code=1).stderr, kind
            )

    def test_a_tiny_image_is_read_whole_or_not_at_all(self):
        for kind in ("png", "bmp", "ppm", "tga", "gif"):
            whole = io.BytesIO()
            Image.fromarray(PIXELS[:2, :4]).save(whole, kind)
            self.png.write_bytes(whole.getvalue())
            np.testing.assert_equal(self.seen_by_model(self.png), PLANES[:, :2, :4])
            self.png.write_bytes(whole.getvalue()[: -30 if kind == "tga" else -20])
            self.run_on(self.png, code=1)

    def test_an_image_past_the_limit_is_refused(self):
        self.png.write_bytes(b"P6 20000 20000 255 abc")
        self.assertIn("past the limit", self.run_on(self.png, code=1).stderr)

    def test_image_options(self):
        got = self.seen_by_model(
            self.png, "--channels", "bgr", "--mean", "1,2,3", "--scale", "0.5"
        )
        np.testing.assert_allclose(
            got, (PLANES[::-1] - np.reshape([1, 2, 3], (3, 1, 1))) * 0.5
        )
        self.assertEqual(self.seen_by_model(self.png, "--size", "8x6").shape, (3, 6, 8))
        np.testing.assert_equal(
            self.seen_by_model(self.png, "--size", "30", "--letterbox"),
            np.pad(PLANES, ((0, 0), (5, 5), (0, 0))),
        )
        self.graph.write_text("7767517\n1 1\nInput in 0 1 y 0=7 1=5 2=1\n")
        self.assertEqual(self.seen_by_model(self.png).shape, (1, 5, 7))

    def test_names_cannot_leave_the_folder_and_stay_text_in_json(self):
        names = ["../../up", "/root", "..", 'q"\\u0000<']
        self.graph.write_text(graph_text([f"Split a>{','.join(names)}"]))
        report = json.loads(self.run_on(self.array, "--out", self.out, "--json").stdout)
        self.assertEqual([output["name"] for output in report["outputs"]], names)
        written = set(self.folder.rglob("*.npy")) - {self.array}
        self.assertEqual(
            written, {self.out / f"{name.replace('/', '_')}.npy" for name in names}
        )

    def test_two_outputs_never_share_a_file(self):
        self.graph.write_text(graph_text(["Split a>x/y,w,x_y"]))
        self.assertIn(
            "the same file", self.run_on(self.array, "--out", self.out, code=1).stderr
        )

    def test_the_top_values_come_with_their_labels(self):
        labels = self.folder / "labels.txt"
        labels.write_text("ant\r\nb\u00e9e\r\ncat\r\ndog", "utf-16")
        np.save(self.array, np.reshape([1, 7, np.nan, 3], (4, 1, 1)))
        self.assertRegex(
            self.run_on(self.array, "--labels", labels, "--top", 2).stdout,
            r"1 NaN.*\n +1  7.0000  b\u00e9e\n +3  3.0000  dog\n.* ms",
        )
        self.assertIn(
            "has 4 labels", self.run_on(self.png, "--labels", labels, code=1).stderr
        )

    def test_the_profile_gives_each_layer_and_the_memory(self):
        self.graph.write_text(graph_text(["Convolution a>c 0=16 1=1 6=48", "ReLU c>y"]))
        report = json.loads(
            self.run_on(
                self.array, "--json", "--profile", "--repeat", 3, "--threads", 2
            ).stdout
        )
        first = report["layers"][0]
        self.assertEqual(
            (first["line"], first["algorithm"], first["fused"], first["shape"]),
            (4, "direct", 1, [16, 20, 30]),
        )
        self.assertAlmostEqual(
            first["gflops"] * first["ms"] * 1e6 / (2 * 48 * 600), 1, 2
        )
        self.assertGreaterEqual(report["memory"]["peak_live_bytes"], 16 * 600 * 4)
        self.assertGreaterEqual(report["median_ms"], report["min_ms"])
        self.assertEqual((report["repeat"], report["threads"]), (3, 2))
        self.assertRegex(
            self.run_on(self.array, "--profile").stdout,
            r"(?s)4 +l1 +conv +direct.*peak live",
        )

    def test_a_recorded_trace_frees_all_that_it_takes(self):
        self.graph.write_text(graph_text(["Convolution a>y 0=16 1=1 6=48"]))
        trace = self.folder / "run.trace"
        self.run_on(self.array, "--trace", trace, "--repeat", 2, "--allocator", "pool")
        events = [line[0] for line in trace.read_text().splitlines()]
        self.assertEqual(events.count("i"), 4)
        self.assertEqual(events.count("a"), events.count("f"))
        self.assertGreaterEqual(events.count("a"), 4)

    def test_misuse_exits_with_2_and_says_what_is_valid(self):
        for option, value, words in [("allocator", "pol", "unlocked-pool"), ("channels", "grb", "bgra"), ("size", "3x", "WxH"),
                                     ("size", "2.5", "WxH"), ("mean", "0,5", "1, 3 or 4"), ("scale", "0", "range"), ("repeat", "0", "1")]:  # fmt: skip
            self.assertIn(
                words, self.run_on(self.png, f"--{option}", value, code=2).stderr
            )
        self.run_on(code=2)

    def test_failures_exit_with_1_and_name_the_cause(self):
        for arguments, words in [([self.folder / "none.png"], "none.png"), ([self.graph], "nor an image"), ([self.png, self.png], "has 1 inputs"),
                                 ([self.array, "--mean", "1"], "do not apply"), ([self.array, "--out", self.png], "cannot make the folder"),
                                 ([self.array, "--save-weights", self.png], "exists")]:  # fmt: skip
            result = self.run_on(*arguments, code=1)
            self.assertIn(words, result.stderr)
            self.assertEqual(result.stdout, "")

    def test_weights_left_over_get_a_notice(self):
        self.assertIn(
            "bytes more than",
            self.run_subject("run", self.graph, self.png, self.array).stderr,
        )

    def test_squeezenet_calls_the_cat_a_cat(self):
        model = data_path(self, "models/squeezenet")
        options = [
            "--channels",
            "bgr",
            "--mean",
            "104,117,123",
            "--labels",
            model / "labels.txt",
            "--top",
            3,
            "--json",
        ]
        result = self.run_subject(
            "run",
            model / "model.param",
            model / "model.bin",
            data_path(self, "photos/cat.png"),
            *options,
        )
        top = json.loads(result.stdout)["outputs"][0]["top"]
        self.assertEqual([entry["index"] for entry in top], [285, 282, 281])
        self.assertIn("Egyptian cat", top[0]["label"])


unittest.main()
