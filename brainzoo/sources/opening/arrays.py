"""Trials from arrays, in memory or in an `.npz` file."""

import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import IO, Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify, unknown
from brainzoo.common.limits import check_values
from brainzoo.common.memory import by_blocks
from brainzoo.common.names import as_name
from brainzoo.data.channels import INTENSITY, OPTICAL_DENSITY, UNKNOWN, Channel, Channels, placeholder_names
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.data.recording import Recording
from brainzoo.data.table import COLUMNS
from brainzoo.data.targets import names_for, with_values
from brainzoo.sources.cleaning.amplitudes import to_si_units
from brainzoo.sources.cleaning.channel_names import describe
from brainzoo.sources.cleaning.contents import chosen_channels, notify_of_implausible
from brainzoo.sources.cleaning.repair import repair
from brainzoo.sources.options import ReadOptions

_COLUMNS = tuple(name for name in COLUMNS if name != "label")
KEYS = ("X", "sfreq", "y", "channels", "channel_type", "unit", "tmin", "simulated", *_COLUMNS)
DESCRIBING = ("sfreq", "channels", "channel_type", "unit", "tmin")  # the keys that hold for any trials of a study
_SLOWEST_FEATURES = 1  # Hz


def from_arrays(arrays: Mapping[str, Any], name: str, options: ReadOptions) -> Dataset:
    """`X` is `(trial, channel, time)` and `sfreq` is in Hz. The other `KEYS` are optional."""
    for key in arrays:
        if key not in KEYS:
            raise unknown("key", key, KEYS)
    sfreq = options.sfreq or arrays.get("sfreq")
    if arrays.get("X") is None or sfreq is None:
        raise BrainzooError(
            "Trials need 'X', an array (trial, channel, time), and 'sfreq', its rate in Hz. "
            f"Found: {listing(arrays)}. In Python: load_dataset(X, y, sfreq=...), or fit(X, y, sfreq=...)."
        )
    signal, tmin = _signal(arrays["X"], options.axes), arrays.get("tmin")
    start = None if tmin is None else one_number("tmin", tmin)
    recording = Recording(signal, _channels(arrays, signal), one_number("sfreq", sfreq), tmin=start, name=name)
    kept, channels, left_out = chosen_channels(recording.channels, name or "The array", options, are_chosen=True)
    recording = repair(replace(recording.pick(kept, channels), left_out=left_out))
    if recording.n_times > 1 and recording.sfreq < _SLOWEST_FEATURES:  # features come as trials too, at any rate
        notify_of_implausible(recording)
    # Arrays may be scaled in any way, so their unit is never guessed.
    if unit := options.unit or as_name(arrays.get("unit")):
        recording = to_si_units(recording, unit)
    values = _several_targets(arrays.get("y"), len(signal))
    columns = {key: arrays.get(key) for key in _COLUMNS} | {"label": arrays.get("y") if values is None else None}
    data = replace(
        Dataset.from_recording(recording, **columns), origin=Origin(simulated=bool(np.any(arrays.get("simulated"))))
    )
    return data if values is None else with_values(data, values, names_for(values.shape[1]))


def _several_targets(labels: Any, n_trials: int) -> np.ndarray | None:
    """Columns of zeros and ones are rather classes, which must be given as one label for each trial."""
    if not isinstance(labels, np.ndarray) or labels.ndim != 2 or labels.dtype.kind not in "fiu":
        return None
    are_several = len(labels) == n_trials and labels.shape[1] > 1 and not np.isin(labels, (0, 1)).all()
    return labels.astype(str).astype(float) if are_several else None


def from_file(arrays: Mapping[str, Any], path: Path, options: ReadOptions) -> Dataset:
    """As `from_arrays`, but a file may hold other things too."""
    ignored = [key for key in arrays if key not in KEYS]
    try:
        data = from_arrays({key: value for key, value in arrays.items() if key in KEYS}, path.name, options)
    except BrainzooError as error:
        others = f" Keys that mean nothing here: {listing(ignored)}." if ignored else ""
        raise BrainzooError(f"{path}: {error}{others}") from error
    for key in ignored:
        # A misspelt 'groups' would otherwise switch off the guard against leakage unnoticed.
        notify(f"{path.name}: {unknown('key', key, KEYS)} It was ignored.")
    return data


def read_npz(path: Path, options: ReadOptions) -> Dataset:
    return from_file(read_npz_arrays(path), path, options)


def read_npz_arrays(path: Path) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(path) as archive:
            arrays = {}
            for member in archive.infolist():
                with archive.open(member) as file:
                    key = member.filename.removesuffix(".npy")
                    arrays[key] = read_array(file, f"{path}: '{key}'", min(member.compress_size, path.stat().st_size))
            return arrays
    except BrainzooError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError) as error:
        raise BrainzooError(f"{path} is not a readable .npz file ({error}). Is it cut off?") from error


def read_array(file: IO[bytes], what: str, stored_bytes: int) -> np.ndarray:
    npy = np.lib.format
    shape, _, dtype = (npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise BrainzooError(
            f"{what} holds Python objects, which are unsafe to load. Save it as numbers or text, "
            "for instance with .astype(str)."
        )
    check_values((*shape, dtype.itemsize // 8) if dtype.itemsize > 16 else shape, what, stored_bytes)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _signal(values: Any, axes: tuple[str, ...] | None) -> np.ndarray:
    try:
        signal = np.asarray(values)
    except ValueError as error:
        raise BrainzooError("'X' must be one array (trial, channel, time): its trials differ in shape.") from error
    if axes:
        if len(axes) != signal.ndim or "trial" not in axes:
            raise BrainzooError(
                f"'axes' must name each axis of 'X', whose shape is {signal.shape}, and trial among them."
            )
        signal, axes = (signal, axes) if "channel" in axes else (signal[..., None], (*axes, "channel"))
        signal = signal.transpose([axes.index(each) for each in ("trial", "channel", "time")])
    if signal.ndim != 3 or 0 in signal.shape:
        raise BrainzooError(f"'X' must be (trial, channel, time) and not empty, but its shape is {signal.shape}.")
    if signal.dtype.kind not in "fiu":
        raise BrainzooError(f"'X' must hold real numbers, not {signal.dtype}.")
    return (
        signal
        if signal.dtype in (np.float32, np.float64)
        else by_blocks(lambda block: signal[block].astype(np.float64), signal)
    )


def one_number(key: str, value: Any) -> float:
    try:
        number = float(np.asarray(value).item())
    except (TypeError, ValueError):
        number = np.nan
    if not np.isfinite(number):
        raise BrainzooError(f"'{key}' must be one number, not {value!r:.60}.")
    return number


def _channels(arrays: Mapping[str, Any], signal: np.ndarray) -> Channels:
    given = arrays.get("channels")
    found = placeholder_names(signal.shape[1]) if given is None else np.ravel(given)
    kinds = [as_name(kind) or UNKNOWN for kind in np.ravel(np.asarray(arrays.get("channel_type")))]
    if len(kinds) not in (1, len(found)):
        raise BrainzooError(f"'channel_type' must be one type, or one for each of the {len(found)} channels.")
    channels = tuple(
        channel if isinstance(channel, Channel) else describe(as_name(channel), kind)
        for channel, kind in zip(found, cycle(kinds), strict=False)
    )
    # Intensity and optical density go by the same names, but light is never negative.
    if kinds == [UNKNOWN] and any(each.type == INTENSITY for each in channels) and (signal < 0).mean() > 0.1:
        return tuple(replace(each, type=OPTICAL_DENSITY) if each.type == INTENSITY else each for each in channels)
    return channels
