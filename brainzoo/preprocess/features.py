"""Hand-made features per channel. They take the place of the time axis."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import PositiveInt

from brainzoo.data.channels import modality
from brainzoo.data.recording import Recording
from brainzoo.preprocess.step import Learnt, Step, register_step

Table = dict[str, np.ndarray]  # a feature's name, and its value (trial, channel)

BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
_TREND = ("mean", "slope")
_BINS_PER_SECOND, _MOST_BINNED_VALUES = 64, 2048


@register_step("features")
class Features(Step):
    """`auto` is `statistics` for fNIRS, and `bins` with `band_power` for anything else."""

    kind: Literal["auto", "statistics", "mean_slope", "bins", "band_power", "waveform"] = "auto"
    bins: PositiveInt | None = None  # 64 a second, but fewer where there are many channels

    def needs_trials(self) -> bool:
        return True

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        table = self.table(recording)
        channels = tuple(replace(channel, unit=None) for channel in recording.channels)
        return replace(recording, samples=np.stack(list(table.values()), axis=-1), channels=channels)

    def table(self, recording: Recording) -> Table:
        """In microvolts or micromolar where the unit is known."""
        to_micro = np.array([[1e6 if channel.unit in ("V", "M") else 1.0] for channel in recording.channels])
        signal, sfreq = recording.signal * to_micro, recording.sfreq
        kinds: dict[str, Callable[[], Table]] = {
            "statistics": lambda: statistics(signal, sfreq),
            "mean_slope": lambda: {name: each for name, each in statistics(signal, sfreq).items() if name in _TREND},
            "bins": lambda: binned(signal, sfreq, self.bins),
            "band_power": lambda: band_power(signal, sfreq),
            "waveform": lambda: waveform(signal, sfreq),
        }
        automatic = ["statistics"] if modality(recording.channels) == "fnirs" else ["bins", "band_power"]
        return {
            name: each
            for kind in (automatic if self.kind == "auto" else [self.kind])
            for name, each in kinds[kind]().items()
        }


def statistics(signal: np.ndarray, sfreq: float) -> Table:
    times = np.arange(signal.shape[-1]) / sfreq
    centred, mean = times - times.mean(), signal.mean(axis=-1)
    slope = _ratio(signal @ centred, centred @ centred)
    return {"mean": mean, "SD": signal.std(axis=-1), "slope": slope, "intercept": mean - slope * times.mean()}


def binned(signal: np.ndarray, sfreq: float, count: int | None = None) -> Table:
    n_channels, n_times = signal.shape[-2:]
    count = count or max(1, min(round(_BINS_PER_SECOND * n_times / sfreq), _MOST_BINNED_VALUES // n_channels))
    starts = np.linspace(0, n_times, min(count, n_times), endpoint=False).astype(int)
    means = np.add.reduceat(signal, starts, axis=-1) / np.diff(starts, append=n_times)
    return {f"mean from {start / sfreq:.4f} s": means[..., at] for at, start in enumerate(starts)}


def band_power(signal: np.ndarray, sfreq: float) -> Table:
    """The log of the variance, and of the power in each band that the trial is long and fast enough to show."""
    centred = signal - signal.mean(axis=-1, keepdims=True)
    frequencies = np.fft.rfftfreq(signal.shape[-1], 1 / sfreq)
    power = np.abs(np.fft.rfft(centred * np.hanning(signal.shape[-1] + 2)[1:-1])) ** 2
    inside = {name: (low <= frequencies) & (frequencies < high) for name, (low, high) in BANDS.items()}
    table = {"variance": centred.var(axis=-1)} | {
        name: power[..., band].mean(axis=-1) for name, band in inside.items() if band.any()
    }
    return {f"log {name}": np.log(values + 1e-30) for name, values in table.items()}


def waveform(signal: np.ndarray, sfreq: float) -> Table:
    """The 24 features of AssistEEG (Naikar 2023). Times are seconds from the trial's start."""
    positive, negative = signal.clip(min=0).sum(axis=-1) / sfreq, signal.clip(max=0).sum(axis=-1) / sfreq
    maximum, minimum = signal.max(axis=-1), signal.min(axis=-1)
    latency = signal.argmax(axis=-1) / sfreq
    window = latency - signal.argmin(axis=-1) / sfreq
    crossings = np.count_nonzero(np.diff(signal > 0), axis=-1)
    frequencies = np.fft.rfftfreq(signal.shape[-1], 1 / sfreq)
    power = np.abs(np.fft.rfft(signal - signal.mean(axis=-1, keepdims=True))) ** 2
    accumulated, ordered = power.cumsum(axis=-1), np.sort(signal)
    return {
        "positive area": positive,
        "negative area": negative,
        "total area": positive + negative,
        "total absolute area": positive - negative,
        "maximum": maximum,
        "latency": latency,
        "latency/amplitude": _ratio(latency, maximum),
        "absolute amplitude": np.abs(maximum),
        "absolute latency/amplitude": np.abs(_ratio(latency, maximum)),
        "peak-to-peak": maximum - minimum,
        "peak-to-peak window": window,
        "peak-to-peak slope": _ratio(maximum - minimum, window),
        "zero crossings": crossings,
        "zero-crossing density": crossings * sfreq / signal.shape[-1],
        "SD": signal.std(axis=-1),
        "variance": signal.var(axis=-1),
        "mean": signal.mean(axis=-1),
        "median": ordered[..., (signal.shape[-1] - 1) // 2 : signal.shape[-1] // 2 + 1].mean(axis=-1),
        **{f"mode to {places} decimals": _mode(ordered.round(places)) for places in (1, 2, 3)},
        "mean frequency": _ratio(power @ frequencies, accumulated[..., -1]),
        "median frequency": frequencies[(accumulated >= accumulated[..., -1:] / 2).argmax(axis=-1)],
        "mode frequency": frequencies[power.argmax(axis=-1)],
    }


def _mode(ordered: np.ndarray) -> np.ndarray:
    """The lowest of the commonest values, along a last axis that is sorted."""
    places = np.arange(ordered.shape[-1], dtype=np.int32)
    starts = np.maximum.accumulate(places * (ordered != np.roll(ordered, 1, axis=-1)), axis=-1)
    return np.take_along_axis(ordered, (places - starts).argmax(axis=-1, keepdims=True), axis=-1)[..., 0]


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Zero where it is undefined, as for a flat channel."""
    return np.where(below != 0, above / np.where(below != 0, below, 1), 0)
