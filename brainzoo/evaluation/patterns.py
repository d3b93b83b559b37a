"""Which times, frequencies and channels a decoder's output follows.

A decoder's weights mislead: a channel may be weighted only to cancel noise. So, as Haufe et al. (2014) advise, this
measures how much of the signal at each place its output explains. It needs no labels, and suits every model.
"""

from typing import Any

import numpy as np
from scipy import fft

from brainzoo.data.channels import names
from brainzoo.data.dataset import Dataset
from brainzoo.training.fitted import Fitted

_MOST_TRIALS, _MOST_TIMES, _N_WINDOWS = 1000, 100, 9
_HIGHEST_FREQUENCY = 64
_FEWEST_TIMES = 2 * (_N_WINDOWS + 1)


def patterns_of(fitted: Fitted, data: Dataset) -> dict[str, Any]:
    """Shares of variance by time, by frequency and by channel, each beside what shuffled outputs would explain."""
    trials = fitted.recipe.montages.select(fitted.recipe.cut(data[:_MOST_TRIALS]))
    signal, sfreq = trials.stack(), trials.sfreq
    logits = np.log(fitted.probabilities(data[:_MOST_TRIALS])[1].clip(min=1e-12))
    logits -= logits.mean(axis=1, keepdims=True)
    axes, sizes, _ = np.linalg.svd(logits - logits.mean(axis=0), full_matrices=False)
    outputs = axes[:, sizes > 1e-6 * sizes[0] + 1e-9].astype(np.float32)
    shuffled = np.random.default_rng(0).permutation(outputs)

    curves, by_channel = [], []
    for axis, kind, places, measure in _measures(signal, sfreq, fitted.recipe.timing.start or 0):
        own, control = (_explained(measure, each) for each in (outputs, shuffled))
        curves.append(
            {
                "axis": axis,
                "kind": kind,
                "at": places.tolist(),
                "share": _top(own).tolist(),
                "shuffled": _top(control).tolist(),
            }
        )
        by_channel.append(_top(own.T) - _top(control.T).mean())
    shares = np.max(by_channel, axis=0).clip(min=0).tolist()
    positions = [channel.position if channel.type != "eeg" else None for channel in trials.channels]
    channels = zip(names(trials.channels), shares, positions, strict=True)
    return {
        "curves": curves,
        "channels": [{"name": name, "share": share, "position": at} for name, share, at in channels],
    }


def _measures(signal: np.ndarray, sfreq: float, start: float) -> list[tuple[str, str, np.ndarray, np.ndarray]]:
    """The axis, the kind, the places along that axis, and `(trial, channel, place, part)`."""
    n_times = signal.shape[-1]
    firsts = np.linspace(0, n_times, min(n_times, _MOST_TIMES), endpoint=False).astype(int)
    times = start + (firsts + np.diff(firsts, append=n_times) / 2) / sfreq
    found = [("time", "time-locked", times, np.add.reduceat(signal, firsts, axis=-1)[..., None])]
    if n_times < _FEWEST_TIMES:
        return found

    def spectra(part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        frequencies = fft.rfftfreq(part.shape[-1], 1 / sfreq)
        kept = (frequencies > 0) & (frequencies <= _HIGHEST_FREQUENCY) | (frequencies == frequencies[1])
        tapered = (part - part.mean(axis=-1, keepdims=True)) * np.hanning(part.shape[-1] + 2)[1:-1].astype(np.float32)
        return frequencies[kept], fft.rfft(tapered)[..., kept]

    def log_power(spectrum: np.ndarray) -> np.ndarray:
        power = np.square(np.abs(spectrum), dtype=np.float64)
        return np.log(power + 0.3 * np.median(power, axis=0) + 1e-300).astype(np.float32)

    step = n_times // (_N_WINDOWS + 1)
    windows = [log_power(spectra(signal[..., at * step : (at + 2) * step])[1]) for at in range(_N_WINDOWS)]
    frequencies, spectrum = spectra(signal)
    return [
        *found,
        ("time", "power", start + np.arange(1, _N_WINDOWS + 1) * step / sfreq, np.stack(windows, axis=2)),
        ("frequency", "time-locked", frequencies, np.stack([spectrum.real, spectrum.imag], axis=-1)),
        ("frequency", "power", frequencies, log_power(spectrum)[..., None]),
    ]


def _explained(measure: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """`(channel, place)`: R² in the strongest of its parts. Values are clipped, or one artefact would decide it."""
    low, high = np.percentile(measure, [2, 98], axis=0).astype(np.float32)
    centred = measure.clip(low, high) - measure.clip(low, high).mean(axis=0)
    centred /= np.abs(centred).max(axis=0) + np.finfo(np.float32).tiny
    explained = np.square(np.tensordot(outputs, centred, (0, 0))).sum(axis=0)
    return (explained / (np.square(centred).sum(axis=0) + 1e-12)).max(axis=-1)


def _top(shares: np.ndarray) -> np.ndarray:
    """The mean of the strongest tenth of the rows, since a response is seldom everywhere."""
    return np.sort(shares, axis=0)[-max(1, len(shares) // 10) :].mean(axis=0)
