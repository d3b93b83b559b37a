"""Trials from arrays, in memory or in an `.npz` file."""

import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify, unknown
from brainzoo.common.names import as_name
from brainzoo.data.channels import Channel, Channels, placeholder_names
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.data.recording import Recording
from brainzoo.data.table import COLUMNS

_COLUMNS = tuple(name for name in COLUMNS if name != "label")
KEYS = ("X", "sfreq", "y", "channels", "channel_type", "unit", "tmin", "simulated", *_COLUMNS)


def from_arrays(**arrays: Any) -> Dataset:
    """`X` is `(trial, channel, time)` and `sfreq` is in Hz. The other `KEYS` are optional."""
    for key in arrays:
        if key not in KEYS:
            raise unknown("key", key, KEYS)
    if arrays.get("X") is None or arrays.get("sfreq") is None:
        raise BrainzooError(
            "Trials need 'X', an array (trial, channel, time), and 'sfreq', its rate in Hz. "
            f"Found: {listing(arrays)}. In Python: load_dataset(X, y, sfreq=...)."
        )
    signal = _signal(arrays["X"])
    tmin = arrays.get("tmin")
    recording = Recording(
        signal,
        _channels(arrays, signal.shape[1]),
        sfreq=_number("sfreq", arrays["sfreq"]),
        tmin=None if tmin is None else _number("tmin", tmin),
    )
    columns = {name: arrays.get(name) for name in _COLUMNS}
    data = Dataset.from_recording(recording, label=arrays.get("y"), **columns)
    return replace(data, origin=Origin(simulated=bool(np.any(arrays.get("simulated")))))


def read_npz(path: Path) -> Dataset:
    arrays = read_npz_arrays(path)
    ignored = [key for key in arrays if key not in KEYS]
    try:
        data = from_arrays(**{key: value for key, value in arrays.items() if key in KEYS})
    except BrainzooError as error:
        others = f" Keys that mean nothing here: {listing(ignored)}." if ignored else ""
        raise BrainzooError(f"{path}: {error}{others}") from error
    for key in ignored:
        # A misspelt 'groups' would otherwise switch off the guard against leakage unnoticed.
        notify(f"{path.name}: {unknown('key', key, KEYS)} It was ignored.")
    return data


def read_npz_arrays(path: Path) -> dict[str, np.ndarray]:
    arrays = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                with archive.open(member) as file:
                    arrays[member.removesuffix(".npy")] = np.lib.format.read_array(file, allow_pickle=False)
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, MemoryError) as error:
        if "allow_pickle" in str(error):
            raise BrainzooError(
                f"{path}: '{member}' holds Python objects, which are unsafe to load. "
                "Save it as numbers or text, for instance with .astype(str)."
            ) from error
        raise BrainzooError(f"{path} is not a readable .npz file ({error}). Is it cut off?") from error
    return arrays


def _signal(values: Any) -> np.ndarray:
    try:
        signal = np.asarray(values)
    except ValueError as error:
        raise BrainzooError("'X' must be one array (trial, channel, time): its trials differ in shape.") from error
    if signal.ndim != 3 or 0 in signal.shape:
        raise BrainzooError(f"'X' must be (trial, channel, time) and not empty, but its shape is {signal.shape}.")
    if signal.dtype.kind not in "fiu":
        raise BrainzooError(f"'X' must hold real numbers, not {signal.dtype}.")
    return signal if signal.dtype in (np.float32, np.float64) else signal.astype(np.float64)


def _number(key: str, value: Any) -> float:
    try:
        number = float(np.asarray(value).item())
    except (TypeError, ValueError):
        number = np.nan
    if not np.isfinite(number):
        raise BrainzooError(f"'{key}' must be one number, not {value!r:.60}.")
    return number


def _channels(arrays: dict[str, Any], count: int) -> Channels:
    given = arrays.get("channels")
    kind, unit = as_name(arrays.get("channel_type")) or "unknown", as_name(arrays.get("unit")) or None
    return tuple(
        channel if isinstance(channel, Channel) else Channel(as_name(channel), kind, unit)
        for channel in (placeholder_names(count) if given is None else np.ravel(given))
    )
