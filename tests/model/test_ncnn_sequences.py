"""Matrix products, attention, embeddings and recurrent layers, against the ncnn wheel."""

import unittest
from itertools import product

from reference import WheelTest, as_array, extract, load_net, np

EMPTY = np.zeros(0, "f4")


class ProductsTest(WheelTest):
    def test_matmul(self):
        batches = [
            ((), ()),
            ((3,), ()),
            ((), (3,)),
            ((3,), (1,)),
            ((2, 3), (3,)),
            ((2, 1), (1, 3)),
            ((), (2, 3)),
        ]
        for left, right in batches:
            self.check("MatMul a,b>y", (*left, 5, 7), (*right, 7, 9))
            self.check("MatMul a,b>y 0=1", (*left, 5, 7), (*right, 9, 7))
        for other in [(7,), (7, 7), (3, 7, 7), (2, 3, 7, 7)]:
            self.check(
                [
                    f"MatMul {pair}>y{t}{pair[0]} 0={t}"
                    for pair in ("a,b", "b,a")
                    for t in (0, 1)
                ],
                (7,),
                other,
            )
        self.check(["MemoryData >m 0=9 1=7", "MatMul a,m>y"], (3, 5, 7))

    def test_gemm(self):
        m, n, k = 5, 9, 7
        for transpose_a, transpose_b, constant_a, constant_b in product(
            (0, 1), repeat=4
        ):
            shapes = [(k, m) if transpose_a else (m, k)] * (not constant_a)
            shapes += [(n, k) if transpose_b else (k, n)] * (not constant_b)
            common = f"2={transpose_a} 3={transpose_b} 4={constant_a} 5={constant_b} 7={m} 8={n} 9={k}"
            outputs = ["", "0=0.5 1=-2.0", "11=1", "14=1", "11=1 14=1 1=3.0"]
            if shapes:
                addends = [""] + [f"6=1 10={kind}" for kind in range(-1, 5)]
                self.check_each(
                    "Gemm",
                    [f"{common} {c} {o}" for c in addends for o in outputs],
                    *shapes,
                )
            for addend in (
                [(1,), (m,), (n,), (m, 1), (m, n), (1, n)]
                if transpose_a == transpose_b
                else []
            ):
                self.check_each(
                    "Gemm", [f"{common} {o}" for o in outputs], *shapes, addend
                )

    def test_gemm_takes_vectors_and_channels_as_rows(self):
        for shape in [(7,), (5, 1, 7)]:
            self.check_each("Gemm", ["3=1 5=1 6=1 8=9 9=7 10=4"], shape)
        self.check("Gemm a,b,c>y", (5, 1, 7), (7, 1, 5), (5,))
        self.check_refused("Gemm a>y 5=1 8=9 9=7", (5, 2, 7), cause="must be a matrix")
        self.check_refused(
            "Gemm a,b,c>y", (5, 7), (7, 9), (4,), cause="does not broadcast"
        )
        self.check_refused(
            "Gemm a>y 5=1 8=9 9=7 13=2", (5, 7), cause="output_elemtype (id 13)"
        )

    def test_einsum(self):
        extents = dict(zip("ijklm", (3, 4, 5, 6, 7)))
        equations = ["ii", "ii->i", "ji->ij", "ij->i", "ik,kj->ij", "i,j->ij", "ij,ij->ij", "ijl,ilk->ijk", "ljk,il->ijk",
                     "imjk,lim->ijkl", "ik,jkl,il->ij", "ijkm,ijlm->ijkl"]  # fmt: skip
        for equation in equations:
            shapes = [
                tuple(extents[index] for index in term)
                for term in equation.split("->")[0].split(",")
            ]
            self.check_each(
                "Einsum", ["0=" + ",".join(str(ord(c)) for c in equation)], *shapes
            )


class AttentionTest(WheelTest):
    def check_stream(self, layer, steps):
        """Each runtime gets back its own caches."""
        ours = theirs = (EMPTY, EMPTY)
        for number, shapes in enumerate(steps):
            with self.subTest(layer=layer, step=number):
                inputs = self.write_graph(layer, [*shapes, *ours])
                results = [
                    self.run_matrt(self.graph, "-", inputs, *mode)
                    for mode in self.modes
                ]
                inputs.update(zip(list(inputs)[-2:], theirs))
                net = load_net(self.graph, self.random_weights)
                expected = extract(net, inputs, "ykv")
                for got in results:
                    for name, mat in expected.items():
                        self.assert_close(got[name], as_array(mat), 2e-5, name)
                ours, theirs = (got["k"], got["v"]), (expected["k"], expected["v"])

    def test_multi_head_attention(self):
        own = "0=24 1=3 2=480"
        self.check_each(
            "MultiHeadAttention",
            [f"{own} 3=20 4=20", f"{own} 3=20 4=20 6=0.1"],
            (7, 20),
        )
        self.check_each("MultiHeadAttention", [f"{own} 3=10 4=10"], (7, 20), (9, 10))
        self.check_each(
            "MultiHeadAttention", [f"{own} 3=10"], (7, 20), (9, 10), (9, 24)
        )
        self.check_each("MultiHeadAttention", [f"{own} 3=20 4=20 5=1"], (7, 20), (7, 7))
        self.check_each(
            "MultiHeadAttention", [f"{own} 5=1"], (7, 20), (9, 24), (3, 7, 9)
        )
        self.check_each(
            "MultiHeadAttention", [f"{own} 5=1"], (7, 20), (9, 24), (9, 24), (7, 9)
        )

    def test_multi_head_attention_with_a_cache(self):
        own = "0=24 1=3 2=576 7=1"
        self.check_stream(
            f"MultiHeadAttention a,b,c>y,k,v {own}", [[(5, 24)], [(1, 24)], [(3, 24)]]
        )
        self.check_stream(
            f"MultiHeadAttention a,b,c,d>y,k,v {own} 5=1",
            [[(5, 24), (5, 5)], [(2, 24), (2, 7)]],
        )
        self.check_stream(
            f"MultiHeadAttention a,b,c,d>y,k,v {own}",
            [[(5, 24), (9, 24)], [(1, 24), (4, 24)]],
        )

    def test_sdpa(self):
        self.check_each("SDPA", ["", "6=0.1"], (4, 7, 16), (2, 9, 16), (2, 9, 10))
        self.check_each("SDPA", [""], (7, 16), (9, 16), (9, 10))
        for mask in [(7, 9), (1, 7, 9), (4, 7, 9)]:
            self.check_each("SDPA", ["5=1"], (4, 7, 16), (4, 9, 16), (4, 9, 16), mask)
        self.check_refused(
            "SDPA a,b,c>y 18=2", (7, 16), (9, 16), (9, 10), cause="int8_scale_term"
        )

    def test_sdpa_with_a_cache_is_sdpa_of_all_tokens(self):
        random = np.random.default_rng(4)
        keys, values = (
            random.uniform(-2, 2, (2, 9, size)).astype("f4") for size in (16, 8)
        )
        for past, total in [(0, 5), (5, 6), (6, 9), (9, 9)]:
            query, mask = (4, 3, 16), (3, total)
            whole = self.write_graph(
                "SDPA a,b,c,d>y 5=1",
                [query, keys[:, :total].copy(), values[:, :total].copy(), mask],
            )
            expected = self.compare(self.graph, "-", whole)["y"]
            new = [
                x[:, past:total].copy() if total > past else EMPTY
                for x in (keys, values)
            ]
            cached = [x[:, :past].copy() if past else EMPTY for x in (keys, values)]
            inputs = self.write_graph(
                "SDPA a,b,c,d,e,f>y,k,v 5=1 7=1", [query, *new, mask, *cached]
            )
            for mode in self.modes:
                got = self.run_matrt(self.graph, "-", inputs, *mode)
                self.assert_close(got["y"], expected, 1e-6, "y")
                self.assertEqual(
                    (got["k"].tolist(), got["v"].tolist()),
                    (whole["b"].tolist(), whole["c"].tolist()),
                )
        self.check(
            ["SDPA a,b,c,d,e>y,k,v 7=1", "Noop k,v>"],
            (4, 3, 16),
            (2, 3, 16),
            (2, 3, 8),
            EMPTY,
            EMPTY,
        )

    def test_rotary_embedding(self):
        for shape, table in product(
            [(3, 7, 16), (7, 16)], [(7, 8), (7, 16), (1, 9, 16), (9, 11)]
        ):
            self.check_each("RotaryEmbed", ["", "0=1"], shape, table, table)

    def test_embed(self):
        ids = np.array([3, 0, 49, 3, 17, 8], "i4")
        self.check_each("Embed", ["0=20 1=50 3=1000", "0=20 1=50 2=1 3=1000"], ids)
        self.check(["Concat a,b>j", "Reshape j>r 0=4 1=-1", "Permute r>p 0=1", "Flatten p>f", "Crop f>i 9=1, 10=8,",
                    "Embed i>y 0=20 1=50 3=1000"], ids, ids[::-1].copy())  # fmt: skip

    def test_embed_of_constant_ids(self):
        layers = ["MemoryData >m 0=3", "Embed m>e 0=2 1=4 3=8", "BinaryOp a,e>y"]
        self.check(layers, (3, 2))
        weights = self.folder / "ids.bin"
        weights.write_bytes(
            np.array([2, 0, 3, 0], "i4").tobytes() + np.arange(8, dtype="f4").tobytes()
        )
        got = self.compare(self.graph, weights, {"a": np.zeros((3, 2), "f4")})
        self.assertEqual(got["y"].tolist(), [[4, 5], [0, 1], [6, 7]])


class RecurrentTest(WheelTest):
    def check_cell(self, kind, gates, units, state_sizes, more=""):
        for direction in range(3):
            count = 2 if direction == 2 else 1
            params = f"0={state_sizes[0]} 1={count * gates * units * 10} 2={direction} {more}"
            given, made = (
                ("a,b,c", "y,h,s") if len(state_sizes) == 2 else ("a,b", "y,h")
            )
            layers = [
                f"{kind} {given}>{made} {params}",
                f"{kind} {given}>z {params}",
                f"{kind} a>w {params}",
            ]
            layers.append(f"{kind} a>{made.replace(',', '0,')}0 {params}")
            self.check(layers, (7, 10), *[(count, size) for size in state_sizes])

    def test_lstm(self):
        self.check_cell("LSTM", 4, 13, (13, 13))

    def test_lstm_with_a_projection(self):
        self.check_cell("LSTM", 4, 13, (6, 13), "3=13")

    def test_gru(self):
        self.check_cell("GRU", 3, 13, (13,))

    def test_rnn(self):
        self.check_cell("RNN", 1, 13, (13,))
        self.check("RNN a>y 0=5 1=50", (10,))


unittest.main()
