"""Published speech models against ONNX Runtime. They run only with MATRT_EVERY_COMBINATION=1."""

import importlib.util
import os
import sys
import unittest
from pathlib import Path

from harness import SKIPPED, require

if os.environ.get("MATRT_EVERY_COMBINATION") != "1":
    print("SKIPPED: set MATRT_EVERY_COMBINATION=1 to download and test trained models")
    sys.exit(SKIPPED)

from models import assert_matches, np, run_file

download = require("huggingface_hub").hf_hub_download
onnxruntime = require("onnxruntime")
random = np.random.default_rng(0)
TOLERANCE = 1e-3
FUSED_AND_NOT = (), ("--no-fusion",)


def run_matrt(path, session, feed, options):
    inputs = [feed[port.name] for port in session.get_inputs()]
    outputs = [port.name for port in session.get_outputs()]
    return run_file(path, inputs, outputs, *options)


class Published(unittest.TestCase):
    def follow_stream(self, path, session, batch, rate, options):
        """Each engine carries its own state from call to call."""
        names = [port.name for port in session.get_inputs()]
        shapes = {"state": (2, batch, 128), "h": (1, 1, 128), "c": (1, 1, 128)}
        theirs = {x: np.zeros(shapes[x], np.float32) for x in names if x in shapes}
        ours = dict(theirs)
        samples = 576 * rate // 16000
        for call in range(4):
            tone = 0.3 * np.sin(np.arange(samples) * 0.07 * (call + 1))
            sound = tone + random.normal(0, 0.05, (batch, samples))
            feed = {"input": sound.astype(np.float32), "sr": np.array(rate)}
            expected = session.run(None, {x: (feed | theirs)[x] for x in names})
            got = run_matrt(path, session, feed | ours, options)
            assert_matches(got, expected, TOLERANCE)
            theirs = dict(zip(theirs, expected[1:]))
            ours = dict(zip(ours, got[1:]))

    def test_voice_detectors_match_along_a_stream(self):
        # Importing the package would need PyTorch.
        package = importlib.util.find_spec("silero_vad")
        self.assertTrue(package, "needs `pip install --no-deps silero-vad`")
        paths = sorted(Path(package.origin).parent.glob("data/*.onnx"))
        self.assertTrue(paths)
        for path in paths:
            session = onnxruntime.InferenceSession(path)
            rates = [16000]
            if "16k" not in path.name and "half" not in path.name:
                rates.append(8000)
            for rate in rates:
                for batch in 1, 3:
                    for options in FUSED_AND_NOT:
                        with self.subTest(path.name, rate=rate, batch=batch):
                            self.follow_stream(path, session, batch, rate, options)

    def test_a_voice_without_noise_matches_at_any_length(self):
        voice = "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
        path = download("rhasspy/piper-voices", voice)
        session = onnxruntime.InferenceSession(path)
        for phonemes in 3, 17, 50:
            feed = {
                "input": random.integers(1, 100, (1, phonemes)),
                "input_lengths": np.array([phonemes]),
                "scales": np.array([0, 1, 0], np.float32),
            }
            expected = session.run(None, feed)
            for options in FUSED_AND_NOT:
                got = run_matrt(path, session, feed, options)
                assert_matches(got, expected, TOLERANCE)


if __name__ == "__main__":
    unittest.main()
