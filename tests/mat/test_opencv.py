"""Pixel import against OpenCV, on noise, which is the hardest picture to agree on."""

import itertools
import unittest

from harness import ProgramTest, require

np = require("numpy")
cv2 = require("cv2")

NAMES = ["RGB", "BGR", "RGBA", "BGRA", "GRAY", "NV12", "NV21", "YUYV", "I420"]
FORMATS = {name: number for number, name in enumerate(NAMES, 1)}


def noise(source, w, h):
    shapes = {"GRAY": (h, w), "YUYV": (h, w, 2)}
    shapes |= dict.fromkeys(["NV12", "NV21", "I420"], (h * 3 // 2, w))
    shape = shapes.get(source, (h, w, len(source)))
    return np.random.default_rng(w + h).integers(0, 256, shape, np.uint8)


class OpenCvTest(ProgramTest):
    def largest_difference(
        self, source, size, target, new_size, turns=0, mirror=0, warp=None, border=None
    ):
        """A warp with no border repeats the edges."""
        pixels = noise(source, *size)
        paths = self.folder / "in.npy", self.folder / "out.npy"
        np.save(paths[0], pixels.ravel())
        arguments = [FORMATS[source], *size, FORMATS[target], *new_size, turns, mirror]
        if warp is not None:
            arguments += [int(border is None), border or 0, *warp.ravel()]
        self.run_subject("pixels", *paths, *arguments)

        if FORMATS[source] > FORMATS["GRAY"]:
            pixels = cv2.cvtColor(pixels, getattr(cv2, f"COLOR_YUV2RGB_{source}"))
            source = "RGB"
        for _ in range(turns):
            pixels = cv2.rotate(pixels, cv2.ROTATE_90_CLOCKWISE)
        if mirror:
            pixels = cv2.flip(pixels, 1)
        if warp is None:
            expected = cv2.resize(pixels, new_size, interpolation=cv2.INTER_LINEAR)
        else:
            expected = cv2.warpAffine(
                pixels,
                warp,
                new_size,
                borderMode=cv2.BORDER_REPLICATE
                if border is None
                else cv2.BORDER_CONSTANT,
                borderValue=(border or 0,) * 3 + (255,),
            )
        if source != target:
            expected = cv2.cvtColor(expected, getattr(cv2, f"COLOR_{source}2{target}"))
        return np.abs(
            np.load(paths[1]) - np.atleast_3d(expected).transpose(2, 0, 1)
        ).max()

    def test_colour_conversions_are_exact_and_stay_within_1_when_resized(self):
        for source, target in itertools.product(FORMATS, list(FORMATS)[:5]):
            with self.subTest(source=source, target=target):
                self.assertEqual(
                    self.largest_difference(source, (70, 46), target, (70, 46)), 0
                )
                self.assertLessEqual(
                    self.largest_difference(source, (70, 46), target, (53, 99)), 1
                )

    def test_resizing_is_within_1_at_any_ratio(self):
        sizes = [(1920, 1080), (640, 640), (320, 320), (224, 224), (3, 1)]
        for size, new_size in itertools.permutations(sizes, 2):
            with self.subTest(size=size, new_size=new_size):
                self.assertLessEqual(
                    self.largest_difference("RGB", size, "RGB", new_size), 1
                )

    def test_turns_and_mirrors_are_exact_and_stay_within_1_when_resized(self):
        for source, turns, mirror in itertools.product(FORMATS, range(4), range(2)):
            with self.subTest(source=source, turns=turns, mirror=mirror):
                upright = (46, 150) if turns % 2 else (150, 46)
                for size, most in [(upright, 0), ((139, 75), 1)]:
                    difference = self.largest_difference(
                        source, (150, 46), "BGRA", size, turns, mirror
                    )
                    self.assertLessEqual(difference, most)

    @unittest.skipIf(
        tuple(map(int, cv2.__version__.split(".")[:2])) < (5, 0),
        "an older OpenCV rounds a warp's positions to 1/32 of a pixel",
    )
    def test_a_warp_is_within_1_with_either_border(self):
        random = np.random.default_rng(1)
        for source, border in itertools.product(FORMATS, [0, 114, None]):
            size = (1920, 1080) if border == 0 else (90, 64)
            warp = cv2.getRotationMatrix2D(
                (0, 0), random.uniform(0, 360), random.uniform(0.3, 3)
            )
            # The far corner goes to the middle, so that both edges show.
            warp[:, 2] = (80, 60) - warp[:, :2] @ size
            with self.subTest(source=source, border=border):
                difference = self.largest_difference(
                    source, size, "BGRA", (160, 120), warp=warp, border=border
                )
                self.assertLessEqual(difference, 1)


if __name__ == "__main__":
    unittest.main()
