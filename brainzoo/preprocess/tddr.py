"""Temporal derivative distribution repair (Fishburn et al. 2019, NeuroImage 184:171).

MNE has it too and is the tests' oracle, but goes a channel at a time and selects a median in every iteration.
Here each channel's derivatives are sorted once. An iteration then needs only binary searches and running sums.
"""

from dataclasses import replace

import numpy as np
import scipy

from brainzoo.common.errors import BrainzooError
from brainzoo.data.channels import INTENSITY
from brainzoo.data.recording import Recording
from brainzoo.preprocess.step import Learnt, Step, register_step

_CUTOFF_HZ = 0.5  # faster activity passes unchanged
_TUKEY_WIDTH = 4.685 * 1.4826  # in median absolute deviations
_MAX_ITERATIONS = 50
_TOLERANCE = np.sqrt(np.finfo(np.float64).eps)
_VALUES_PER_BLOCK = 1 << 20


@register_step("tddr")
class TDDR(Step):
    """Remove spikes and baseline shifts from motion, by weighting down outlying derivatives."""

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        if any(channel.type == INTENSITY for channel in recording.channels):
            raise BrainzooError(f"The step {self.name} must come after optical_density.")
        if recording.n_times < 3:
            return recording
        rows = recording.signal.reshape(-1, recording.n_times).astype(np.float64)
        size = max(1, _VALUES_PER_BLOCK // recording.n_times)
        for start in range(0, len(rows), size):
            _repair(rows[start : start + size], recording.sfreq)
        return replace(recording, samples=rows.reshape(recording.signal.shape))


def _repair(rows: np.ndarray, sfreq: float) -> None:
    slow = rows - rows.mean(axis=1, keepdims=True)
    if sfreq > 2 * _CUTOFF_HZ:
        slow = scipy.signal.filtfilt(*scipy.signal.butter(3, _CUTOFF_HZ, fs=sfreq), slow, padlen=0)
    steps = np.diff(slow)
    centre, width = _robust_centre(np.sort(steps))
    steps -= centre[:, None]
    weights = steps / width[:, None]
    weights *= weights
    np.subtract(1, weights, out=weights).clip(min=0, out=weights)
    steps *= weights
    steps *= weights
    rows -= slow
    slow[:, 0] = 0
    np.cumsum(steps, axis=1, out=slow[:, 1:])
    rows += slow
    rows -= slow.mean(axis=1, keepdims=True)


def _robust_centre(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tukey's biweight location of each sorted row, and the half-width beyond which weights are zero."""
    n_rows, n = ordered.shape
    median = ordered[:, n // 2].copy()
    values = ordered - median[:, None]
    sums = _power_sums(values)
    every_row = np.arange(n_rows)
    centre, previous = values.mean(axis=1), np.full(n_rows, np.inf)
    width, active = np.full(n_rows, np.inf), np.ones(n_rows, bool)

    for iteration in range(_MAX_ITERATIONS):
        deviation = (_kth_distance(values, centre, (n - 1) // 2) + _kth_distance(values, centre, n // 2)) / 2
        active &= deviation > 0
        width[active] = _TUKEY_WIDTH * deviation[active]
        size = np.maximum(np.abs(centre + median), np.abs(previous + median))
        active &= ~(np.abs(centre - previous) < _TOLERANCE * size)
        if not active.any() or iteration == _MAX_ITERATIONS - 1:
            break
        # The weight (1 - ((x - centre) / width)²)² is a quartic in x, so sums of x's powers give its sums.
        low, high = _count_below(values, np.stack([centre - width, centre + width]))
        inside = sums[:, every_row, high] - sums[:, every_row, low]
        a, b, c = 1 - (centre / width) ** 2, 2 * centre / width**2, -1 / width**2
        quartic = np.stack([a * a, 2 * a * b, b * b + 2 * a * c, 2 * b * c, c * c])
        previous = centre.copy()
        np.divide((quartic * inside[1:]).sum(axis=0), (quartic * inside[:-1]).sum(axis=0), out=centre, where=active)
    return centre + median, width


def _power_sums(values: np.ndarray) -> np.ndarray:
    """`[p, row, j] - [p, row, i]` is the sum of `values[row, i:j] ** p`, for p up to 5.

    The sums run outwards from the middle, so that a huge outlier cannot swamp the digits of the rest.
    """
    n_rows, n = values.shape
    middle = n // 2
    sums = np.empty((6, n_rows, n + 1))
    sums[0] = np.arange(n + 1)
    sums[1:, :, middle] = 0
    power = np.ones_like(values)
    for exponent in range(1, 6):
        power *= values
        np.cumsum(power[:, middle:], axis=1, out=sums[exponent, :, middle + 1 :])
        np.cumsum(-power[:, middle - 1 :: -1], axis=1, out=sums[exponent, :, middle - 1 :: -1])
    return sums


def _count_below(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """`searchsorted` for each row of `values`, with `limits` of shape `(any, row)`."""
    n_rows, n = values.shape
    flat, starts = values.ravel(), np.arange(n_rows) * n
    count = np.zeros(limits.shape, int)
    for bit in reversed(range(n.bit_length())):
        further = np.minimum(count + (1 << bit), n)
        count = np.where(flat[starts + further - 1] < limits, further, count)
    return count


def _kth_distance(values: np.ndarray, centre: np.ndarray, k: int) -> np.ndarray:
    """The k-th smallest distance from `centre` in each sorted row. The k + 1 nearest values are adjacent."""
    n_rows, n = values.shape
    flat, first = values.ravel(), np.arange(n_rows) * n
    last, twice = first + n - k - 1, 2 * centre
    for bit in reversed(range((n - k - 1).bit_length())):
        further = np.minimum(first + (1 << bit), last)
        first = np.where(flat[further - 1] + flat[further + k] < twice, further, first)
    return np.maximum(centre - flat[first], flat[first + k] - centre)
