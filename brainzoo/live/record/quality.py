"""How good each channel's last seconds look, and where it lies on a drawing of the head."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.signal import detrend, get_window

from brainzoo.common.errors import without_notices
from brainzoo.data.channels import EEG, INTENSITY, Channels, names
from brainzoo.data.electrodes import directions_of
from brainzoo.data.recording import Recording
from brainzoo.preprocess.quality import POOR_COUPLING, scalp_coupling
from brainzoo.sources.cleaning.repair import fault_of

SECONDS = {"eeg": 3.0, "fnirs": 12.0}
GOOD = "good"
_MAINS = (50, 60)
_MOST_HUM, _MOST_SIGNAL = 20e-6, 100e-6  # volts, as the root mean square
_AT_A_RAIL = 0.1  # volts; no electrode's offset is this large, but an amplifier's limit is
_FAULTS = {"saturated": "railed", "flat": "flat"}


def quality_of(like: Recording, signal: np.ndarray) -> list[dict[str, Any]]:
    """A row for each electrode or pair of optodes. x and y are within 1 of the vertex, with the nose at y = 1."""
    is_light = np.array([[each.type == INTENSITY] for each in like.channels])
    invalid = ~np.isfinite(signal) | (is_light & (signal <= 0))
    faults = [_fault(values, wrong) for values, wrong in zip(signal, invalid, strict=True)]
    signal = np.where(invalid, is_light, signal)
    return _of_eeg(like, signal, faults) if like.channels[0].type == EEG else _of_fnirs(like, signal, faults)


def mains_of(like: Recording, signal: np.ndarray) -> int | None:
    """The frequency that stands out clearly."""
    if like.channels[0].type != EEG or not signal.size:
        return None
    low, high = (np.median(_size(np.nan_to_num(signal), like.sfreq, each - 1, each + 1)) for each in _MAINS)
    return _MAINS[0] if low > 3 * high > 0 else _MAINS[1] if high > 3 * low else None


def _fault(values: np.ndarray, invalid: np.ndarray) -> str | None:
    fault = fault_of(values, invalid)
    return fault and _FAULTS.get(fault, "no signal")


def _size(signal: np.ndarray, sfreq: float, low: float, high: float) -> np.ndarray:
    """Each channel's root mean square in a band."""
    window, frequencies = get_window("hann", signal.shape[1]), np.fft.rfftfreq(signal.shape[1], 1 / sfreq)
    power = np.abs(np.fft.rfft(detrend(signal) * window)) ** 2
    return np.sqrt(
        2 * power[:, (frequencies >= low) & (frequencies <= high)].sum(axis=1) / len(window) / (window @ window)
    )


def _of_eeg(like: Recording, signal: np.ndarray, faults: list[str | None]) -> list[dict[str, Any]]:
    hums = np.max([_size(signal, like.sfreq, each - 1, each + 1) for each in _MAINS], axis=0)
    sizes, rows = _size(signal, like.sfreq, 2, 40), []
    for at, (name, place) in enumerate(
        zip(names(like.channels), _on_head(directions_of(names(like.channels))), strict=True)
    ):
        fault = "railed" if faults[at] == "flat" and abs(signal[at, -1]) > _AT_A_RAIL else faults[at]
        state = fault or ("mains hum" if hums[at] > _MOST_HUM else "noisy" if sizes[at] > _MOST_SIGNAL else GOOD)
        detail = f"{1e6 * sizes[at]:.0f} \N{MICRO SIGN}V, hum {1e6 * hums[at]:.0f} \N{MICRO SIGN}V"
        rows.append({"name": name, "state": state, "detail": detail, "place": place})
    return rows


def _of_fnirs(like: Recording, signal: np.ndarray, faults: list[str | None]) -> list[dict[str, Any]]:
    with without_notices(), np.errstate(invalid="ignore", divide="ignore"):
        coupling = scalp_coupling(replace(like, samples=signal, bad={}))
    places, rows = _on_head(_directions(like.channels)), {}
    for channel, fault, place in zip(like.channels, faults, places, strict=True):
        index = float(np.nan_to_num(coupling[channel.pair])) if channel.pair in coupling else None
        state = fault or ("poor coupling" if index is not None and index < POOR_COUPLING else GOOD)
        detail = "coupling unknown" if index is None else f"coupling {index:.2f}"
        if channel.pair not in rows or fault:
            rows[channel.pair] = {"name": channel.pair, "state": state, "detail": detail, "place": place}
    return list(rows.values())


def _directions(channels: Channels) -> np.ndarray:
    """A flat layout is laid over the top of the head."""
    points = np.array([each.position or (np.nan,) * 3 for each in channels])
    if np.isfinite(points).any() and not np.nan_to_num(points[:, 2]).any():
        points -= np.nanmean(points, axis=0)
        points[:, 2] = np.nanmax(np.abs(points))
    return np.nan_to_num(points / np.linalg.norm(points, axis=1, keepdims=True).clip(min=1e-9))


def _on_head(directions: np.ndarray) -> list[tuple[float, float] | None]:
    radii = np.minimum(np.arccos(directions[:, 2].clip(-1, 1)) / (0.6 * np.pi), 1.05)
    turns = np.arctan2(directions[:, 1], directions[:, 0])
    places = np.column_stack([radii * np.cos(turns), radii * np.sin(turns)]).round(3).tolist()
    return [(x, y) if each.any() else None for (x, y), each in zip(places, directions, strict=True)]
