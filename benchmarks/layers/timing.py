"""Times a call from Python."""

import statistics
import time
from collections.abc import Callable

# Enough to time what Python adds to a call, which takes microseconds.
OVERHEAD_SECONDS = 0.002


def median_ms(call: Callable[[], object], seconds: float) -> float:
    """The first quarter of the calls is a warm-up."""
    samples: list[float] = []
    deadline = time.perf_counter() + seconds
    while time.perf_counter() < deadline or len(samples) < 2:
        start = time.perf_counter()
        call()
        samples.append(time.perf_counter() - start)
    warm_up = max(1, len(samples) // 4)
    return 1e3 * statistics.median(samples[warm_up:])
