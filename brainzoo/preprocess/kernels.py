"""The filters that most recipes need, without `scipy.signal`, whose import takes almost as long as torch's."""

import functools
import math

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

_HAMMING_WIDTH = 3.3  # a Hamming window's transition band, in Hz times its seconds
_VALUES_PER_BLOCK, _OUTPUTS_PER_PRODUCT = 1 << 16, 32


def low_pass(cutoff: float, window: np.ndarray) -> np.ndarray:
    """A windowed sinc with a gain of 1. `cutoff` is a share of the Nyquist frequency."""
    taps = window * np.sinc(cutoff * (np.arange(len(window)) - (len(window) - 1) / 2))
    return taps / taps.sum()


def band_taps(
    sfreq: float, low: float | None, high: float | None, low_transition: float | None, high_transition: float | None
) -> np.ndarray:
    """MNE's default FIR filter. A transition band that is not given is as wide as MNE would make it."""

    def edge(start: float, stop: float) -> np.ndarray:
        # In shares of the Nyquist frequency, as in MNE: a length that ends in a half must be rounded the same way.
        start, stop = start / (sfreq / 2), stop / (sfreq / 2)
        return low_pass((start + stop) / 2, np.hamming(round(_HAMMING_WIDTH / ((stop - start) / 2)) | 1))

    kept = edge(high, high + (high_transition or min(max(high / 4, 2), sfreq / 2 - high))) if high else np.ones(1)
    removed = edge(low - (low_transition or min(max(low / 4, 2), low)), low) if low else np.zeros(1)
    length = max(len(kept), len(removed))
    return np.pad(kept, (length - len(kept)) // 2) - np.pad(removed, (length - len(removed)) // 2)


def butterworth(order: int, low: float | None, high: float | None, sfreq: float) -> np.ndarray:
    """Its second-order sections, as SciPy lays them out."""
    if high or order > 2:
        kind = "bandpass" if low and high else "highpass" if low else "lowpass"
        return scipy.signal.butter(order, (low, high) if low and high else low or high, kind, fs=sfreq, output="sos")
    warped = math.tan(math.pi * (low or 0) / sfreq)
    if order == 1:
        return np.array([[1, -1, 0, 1 + warped, warped - 1, 0]]) / (1 + warped)
    even, odd = 1 + warped**2, math.sqrt(2) * warped
    return np.array([[1, -2, 1, even + odd, 2 * (warped**2 - 1), even - odd]]) / (even + odd)


def run_sections(sections: np.ndarray, signal: np.ndarray, past: list[np.ndarray]) -> np.ndarray:
    """Filter forwards along the last axis.

    past: the last two samples before and after each section, which are brought up to date. If it is empty, the first
        sample is taken to have always been there, so that an offset causes no transient.
    """
    rows = signal.reshape(-1, signal.shape[-1]).astype(np.float64, copy=False)
    if not past:
        gains = np.cumprod([1, *sections[:, :3].sum(axis=1) / sections[:, 3:].sum(axis=1)])
        past += [gain * rows[:, [0, 0]] for gain in gains]
    size, filtered = max(2, _VALUES_PER_BLOCK // len(rows)), np.empty(rows.shape)
    for start in range(0, rows.shape[1], size):
        values = np.hstack([past[0], rows[:, start : start + size]])
        past[0] = values[:, -2:].copy()
        for at, section in enumerate(sections, start=1):
            values = _through(section, values, past[at])
            past[at] = values[:, -2:].copy()
        filtered[:, start : start + size] = values[:, 2:]
    return filtered.reshape(signal.shape)


def _through(section: np.ndarray, values: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """The feedback is a banded triangular system. Inputs and outputs both start with the two earlier samples."""
    driven = np.hstack(
        [earlier, section[0] * values[:, 2:] + section[1] * values[:, 1:-1] + section[2] * values[:, :-2]]
    )
    band = np.tile(section[3:], (values.shape[1], 1))
    band[0, 1] = 0  # the earlier outputs are given
    return scipy.linalg.lapack.dtbtrs(band.T, driven.T, uplo="L", diag="U", overwrite_b=True)[0].T


def change_rate(signal: np.ndarray, up: int, down: int) -> np.ndarray:
    """What `scipy.signal.resample_poly` gives along the last axis, with the line through its ends as padding."""
    if up == down:
        return signal.copy()
    rows, n_outputs = signal.reshape(-1, signal.shape[-1]), -(-signal.shape[-1] * up // down)
    changed = np.empty((len(rows), n_outputs), np.result_type(signal, np.float32))
    size = max(1, _VALUES_PER_BLOCK * -(-up // _OUTPUTS_PER_PRODUCT) // max(rows.shape[1], n_outputs))
    for start in range(0, len(rows), size):
        changed[start : start + size] = _at_new_rate(rows[start : start + size], up, down)
    return changed.reshape(*signal.shape[:-1], n_outputs)


def _at_new_rate(signal: np.ndarray, up: int, down: int) -> np.ndarray:
    """Neighbouring outputs share most of their samples, so they are one product of matrices."""
    n_times, (phases, delay) = signal.shape[-1], _phases(up, down)
    n_outputs, width = -(-n_times * up // down), phases.shape[1]
    period = min(n_outputs, up * -(-_OUTPUTS_PER_PRODUCT // up))  # after so many outputs, the phases repeat
    n_periods, stride = -(-n_outputs // period), max(1, period * down // up)
    newest, phase = np.divmod(np.arange(period) * down + delay, up)

    first, last = signal[..., :1].astype(np.float64), signal[..., -1:].astype(np.float64)
    ramp = (last - first) / (n_times - 1) * np.arange(1, width + stride * (n_periods > 1) + 1)
    padded = np.concatenate([first - ramp[..., width - 1 :: -1], signal, last + ramp], axis=-1)
    changed = np.empty((*signal.shape[:-1], n_periods, period))
    for own in (slice(at, at + _OUTPUTS_PER_PRODUCT) for at in range(0, period, _OUTPUTS_PER_PRODUCT)):
        offsets = newest[own] - newest[own][0]
        taps = np.zeros((len(offsets), offsets[-1] + width))
        np.put_along_axis(taps, offsets[:, None] + np.arange(width), phases[phase[own]], axis=1)
        windows = sliding_window_view(padded, taps.shape[1], -1)[..., newest[own][0] + 1 :: stride, :]
        products = windows[..., :n_periods, :].reshape(-1, taps.shape[1]) @ taps.T
        changed[..., own] = products.reshape(*changed.shape[:-1], -1)
    return changed.reshape(*signal.shape[:-1], -1)[..., :n_outputs]


@functools.lru_cache(maxsize=8)
def _phases(up: int, down: int) -> tuple[np.ndarray, int]:
    """The anti-aliasing filter's taps for each phase, from the oldest sample to the newest, and its delay."""
    delay = 10 * max(up, down)
    taps = up * low_pass(1 / max(up, down), np.kaiser(2 * delay + 1, 5))
    return np.pad(taps, (0, -len(taps) % up)).reshape(-1, up)[::-1].T, delay
