"""How the speed comparisons keep time."""

import time
from collections.abc import Callable

import numpy as np


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def alternate(*sides: Callable[[], object], rounds: int, warm_ups: int = 1) -> np.ndarray:
    """`(round, side)` in seconds. The sides take turns, so that a busy machine slows them all."""
    return np.array([[seconds(side) for side in sides] for _ in range(warm_ups + rounds)][warm_ups:])
