"""The layers that drop, add, reverse and repeat axes, or pick places, against the ncnn wheel."""

import unittest
from itertools import combinations, product

from reference import PLANES, RANKS, WheelTest, conv, np


def subsets(rank, most=4):
    """Lists of axes, counted from either end."""
    return [
        ",".join(str(axis - base) for axis in axes) + ","
        for count in range(1, most + 1)
        for axes in combinations(range(rank), count)
        for base in (0, rank)
    ]


class AxesTest(WheelTest):
    def test_squeeze(self):
        names = [
            f"0={w} 1={h} 11={d} 2={c}" for w, h, d, c in product((0, 1), repeat=4)
        ]
        for shape in [(1,), (1, 5), (4, 1, 5), (1, 1, 1), (1, 3, 1, 5), (3, 1, 4, 1)]:
            self.check_each(
                "Squeeze", names + [f"3={axes}" for axes in subsets(len(shape))], shape
            )

    def test_expand_dims(self):
        for shape in RANKS[:3]:
            lists = [
                x
                for n in range(1, 5 - len(shape))
                for x in subsets(len(shape) + n, n)
                if x.count(",") == n
            ]
            self.check_each("ExpandDims", [f"3={axes}" for axes in lists], shape)
        self.check_refused("ExpandDims a>y 0=1", (5,), cause="expand_w (id 0)")
        self.check_refused("ExpandDims a>y 3=0", (5,), cause="must be a list")

    def test_flip(self):
        for shape in RANKS:
            self.check_each(
                "Flip", [""] + [f"0={axes}" for axes in subsets(len(shape))], shape
            )
        self.check([conv("a>c", 12, 20), "Flip c>y 0=0,", "Flip c>z 0=1,2"], PLANES)

    def test_tile(self):
        lists = ["2,", "1,1", "3,2", "2,1,1", "1,2,3", "1,1,1,1", "1,2,1,1", "2,3,2,2"]
        for shape in [(5,), (3, 5), (4, 3, 5), (2, 4, 3, 5)]:
            self.check_each(
                "Tile",
                [f"2={x}" for x in lists]
                + [f"0={axis} 1=3" for axis in range(len(shape))],
                shape,
            )

    def test_reorg_drops_what_fills_no_block(self):
        for shape in [(12, 6, 12), PLANES]:
            self.check_each(
                "Reorg",
                [f"0={block} 1={mode}" for block in (1, 2, 3) for mode in (0, 1)],
                shape,
            )

    def test_diag(self):
        for shape in [(5,), (4, 7), (7, 4), (4, 1)]:
            self.check_each(
                "Diag",
                [f"0={k}" for k in (-3, -1, 0) + (1, 5) * (shape[-1] > 5)],
                shape,
            )
        self.check("Diag a>y 0=2", (5,))

    def test_copy_to(self):
        for shape in RANKS:
            part = tuple(n - 2 for n in shape)
            starts = ",".join("1" * len(shape))
            choices = [
                "",
                "0=1 1=2 13=1 2=2",
                f"9={starts},",
                f"9={-part[-1]}, 11=-1,",
                "9=-233, 11=0,",
            ]
            self.check_each("CopyTo", choices, shape, part)
            self.check(["ReLU a>r", "CopyTo r,b>y 0=2"], shape, part)
            self.check("CopyTo a,b>y", shape, shape)
        self.check("CopyTo a,b>y 0=1 2=3", PLANES, (4, 5))
        self.check_refused("CopyTo a,b>y 0=3", (5,), (3,), cause="does not fit")

    def test_grid_sample(self):
        choices = [
            f"0={kind} 1={pad} 2={align}"
            for kind in (1, 2, 3)
            for pad in (1, 2, 3)
            for align in (0, 1)
        ]
        grid = np.random.default_rng(2).uniform(-1.4, 1.4, (7, 5, 2)).astype("f4")
        self.check_each("GridSample", choices, PLANES, grid)
        self.check_each("GridSample", ["3=1"], PLANES, grid.transpose(2, 0, 1).copy())
        ties = np.stack(np.meshgrid(*[np.linspace(-0.75, 0.75, 7, dtype="f4")] * 2), -1)
        self.check("GridSample a,b>y 0=2", (3, 8, 8), ties)


unittest.main()
