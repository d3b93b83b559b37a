"""SNIRF, read directly: MNE's reader gives up on a whole file for missing positions or malformed landmarks."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.limits import check_values
from brainzoo.common.names import as_name
from brainzoo.common.units import to_si
from brainzoo.data.channels import INTENSITY, OPTICAL_DENSITY, Channel, Channels
from brainzoo.sources.cleaning.brain_channels import AUXILIARY
from brainzoo.sources.cleaning.contents import Reading
from brainzoo.sources.formats.clock import Clock, guess_time_unit
from brainzoo.sources.formats.hdf5 import array, number, text
from brainzoo.sources.formats.optodes import optical_channel
from brainzoo.sources.formats.wall_times import read_times
from brainzoo.sources.labelling.events import Events
from brainzoo.sources.options import ReadOptions

CONTINUOUS_WAVE, _PROCESSED = 1, 99999
SIMULATED_TAG = "Simulated"
_PROCESSED_TYPES = {"dod": OPTICAL_DENSITY, "hbo": "hbo", "hbr": "hbr"}
_FIELDS = ("sourceIndex", "detectorIndex", "wavelengthIndex", "dataType")
_PROCESSED_FIELDS = ("dataTypeLabel", "dataUnit")


def read(path: Path, options: ReadOptions) -> Reading:
    with h5py.File(path) as file:
        nirs = _first(file, "nirs", path)
        block, tags = _first(nirs, "data", path), nirs.get("metaDataTags", {})
        signal = array(block, "dataTimeSeries")
        if signal is None or signal.ndim != 2 or not signal.size:
            raise BrainzooError("it holds no data.")
        channels = _channels(block, nirs.get("probe", {}), tags, path.name)
        if signal.shape[1] != len(channels):
            raise BrainzooError(f"its signal has {signal.shape[1]} columns, but {len(channels)} are described.")
        offsets = _filled(block, "dataOffset")
        if offsets is not None and offsets.size not in (1, len(channels)):
            raise BrainzooError(f"its signal has {len(channels)} columns, but {offsets.size} offsets.")
        signal = signal.astype(np.float64, copy=False) + (0 if offsets is None else offsets.ravel())

        stamps, unit = _stamps(block, len(signal), tags, path.name, options)
        clock = _clock(stamps, path.name)
        events = _events(nirs, clock, unit, path.name, is_nirx="nirx" in _string(tags, "ManufacturerName").lower())
        _check_landmarks(nirs.get("probe", {}), path.name)
        simulated = text(tags, SIMULATED_TAG) == "true"
        written = read_times(np.array([f"{_string(tags, 'MeasurementDate')} {_string(tags, 'MeasurementTime')}"]))
    started = float(written.seconds[0] + written.zone + stamps[0]) if written else None
    signal = np.ascontiguousarray(signal.T)
    return Reading(signal, channels, clock.sfreq, events, simulated=simulated, clock=clock, started=started)


def _filled(group: Any, key: str) -> np.ndarray | None:
    """The specification lets any array be empty, which says no more than leaving it out."""
    values = array(group, key)
    return values if values is not None and values.size else None


def _string(group: Any, key: str) -> str:
    """Version 1.0 also allows an array of 8-bit or UTF-16 characters."""
    values = _filled(group, key)
    if values is None:
        return ""
    kind, width = values.dtype.kind, values.dtype.itemsize
    is_codes = kind in "iu" and width <= 2 and values.ndim > 0 and not 0 <= values.flat[0] < ord(" ")
    if is_codes or (kind, width) == ("S", 1):
        encoded = values.astype(values.dtype.newbyteorder("<")).tobytes()
        return as_name(encoded.decode("utf-8" if width == 1 else "utf-16-le", "replace").partition("\0")[0])
    return as_name(values.flat[0])


def _indexed(group: Any, stem: str) -> list[str]:
    """`stem`, `stem1`, `stem2`... in the order of their numbers."""
    names = [name for name in group if re.fullmatch(rf"{stem}\d*", name)]
    return sorted(names, key=lambda name: int(name.removeprefix(stem) or 0))


def _first(group: Any, stem: str, path: Path) -> Any:
    names = _indexed(group, stem)
    names = [name for name in names if len(group[name])] or names[:1]  # an empty group only keeps the numbering
    if not names:
        raise BrainzooError(f"it has no '{stem}' group, so it holds no SNIRF data.")
    if len(names) > 1:
        notify(f"{path.name} has several blocks ({listing(names)}); only the first is read.")
    return group[names[0]]


def _measurements(block: Any) -> list[dict[str, str]]:
    """The description of each column: a group each, or since version 1.2 one group of arrays."""
    if "measurementLists" in block:
        lists = {key: _filled(block["measurementLists"], key) for key in (*_FIELDS, *_PROCESSED_FIELDS)}
        columns = {
            key: [as_name(each) for each in values.ravel()] for key, values in lists.items() if values is not None
        }
        return [dict(zip(columns, row, strict=False)) for row in zip(*columns.values(), strict=False)]
    measurements = []
    for name in _indexed(block, "measurementList"):
        group = block[name]
        fields = {key: number(group, key) for key in _FIELDS}
        if fields["dataType"] == str(_PROCESSED):
            fields |= {key: _string(group, key) for key in _PROCESSED_FIELDS}
        measurements.append(fields)
    return measurements


def _channels(block: Any, probe: Any, tags: Any, name: str) -> Channels:
    listed = array(probe, "wavelengths")
    wavelengths = {str(at): float(each) for at, each in enumerate([] if listed is None else listed.ravel(), start=1)}
    positions = _positions(probe, tags, name)
    channels = []
    for column, fields in enumerate(_measurements(block), start=1):
        code, label = fields.get("dataType", ""), fields.get("dataTypeLabel", "")
        kind = {str(CONTINUOUS_WAVE): INTENSITY, str(_PROCESSED): _PROCESSED_TYPES.get(label.lower())}.get(code)
        if kind is None:
            channels.append(Channel(f"column {column} ({label or f'data type {code}'})", AUXILIARY))
            continue
        wavelength = wavelengths.get(fields.get("wavelengthIndex", ""))
        if wavelength is None and kind in (INTENSITY, OPTICAL_DENSITY):
            raise BrainzooError(f"column {column} has no valid wavelength.")
        source, detector = int(fields["sourceIndex"]), int(fields["detectorIndex"])
        unit = _concentration_unit(fields.get("dataUnit", ""))
        channels.append(optical_channel(source, detector, kind, wavelength, positions, unit))
    return tuple(channels)


def _concentration_unit(written: str) -> str | None:
    """The specification asks for SI units, and itself writes 'Mole'."""
    unit = "mM" if written == "mol/m^3" else re.sub(r"moles?", "mol", written, flags=re.IGNORECASE)
    return unit if to_si(unit, "M") else None


def _positions(probe: Any, tags: Any, name: str) -> tuple[np.ndarray, np.ndarray] | None:
    layouts = []
    for suffix in ("Pos3D", "Pos2D", "Pos"):
        ends = [
            np.atleast_2d(each) for end in ("source", "detector") if (each := _filled(probe, end + suffix)) is not None
        ]
        if len(ends) == 2 and any(each.any() for each in ends) and not any(np.isnan(each).all() for each in ends):
            layouts.append(ends)
    # Several optodes at the origin are likelier a placeholder than a layout.
    for sources, detectors in sorted(layouts, key=lambda ends: any(len(each) > 1 and not each.any() for each in ends)):
        metres = to_si(_string(tags, "LengthUnit"), "m")
        if metres and sources.shape[1] == detectors.shape[1] and sources.shape[1] in (2, 3):
            return sources * metres, detectors * metres
        notify(f"{name}: its optode positions are malformed or have no unit, and were skipped.")
    return None


def _stamps(block: Any, n_times: int, tags: Any, name: str, options: ReadOptions) -> tuple[np.ndarray, float]:
    """The seconds of each sample, and those in the file's unit of time."""
    stored = array(block, "time")
    stamps = np.empty(0) if stored is None else stored.ravel().astype(np.float64)
    unit = to_si(options.time_unit or _string(tags, "TimeUnit"), "s")
    if options.sfreq:
        return np.nan_to_num(stamps[:1]).sum() * (unit or 1) + np.arange(n_times) / options.sfreq, unit or 1
    if len(stamps) == 2 != n_times:
        stamps = stamps[0] + stamps[1] * np.arange(n_times)
    if len(stamps) != n_times:
        raise BrainzooError(f"it has {n_times} samples but {len(stamps)} times. State the rate with --read sfreq=HZ.")
    if unit:
        return stamps * unit, unit
    if (guessed := guess_time_unit(stamps, name)) == 1:
        notify(f"{name} has no unit of time, and is read as seconds. To say otherwise, use --read time_unit=ms.")
    return stamps * guessed, guessed


def _clock(stamps: np.ndarray, name: str) -> Clock:
    """Samples need not be evenly spaced. Lost frames add up, though each is too short to count as a gap."""
    clock = Clock.of(stamps, name)
    strayed = np.abs(stamps - stamps[0] - np.arange(len(stamps)) / clock.sfreq).max()
    if clock.has_gaps or strayed * clock.sfreq <= 1:
        return clock
    notify(
        f"{name}: its samples are unevenly spaced, up to {strayed:.3g} s off a steady {clock.sfreq:.4g} Hz. "
        "Events are placed by its time stamps."
    )
    return replace(clock, has_gaps=True)


def _events(nirs: Any, clock: Clock, time_unit: float, name: str, is_nirx: bool) -> Events:
    rows, labels = [np.empty((0, 2))], []
    for key in _indexed(nirs, "stim"):
        group = nirs[key] if isinstance(nirs[key], h5py.Group) else {}
        label, table = _string(group, "name"), array(group, "data")
        if (label and table is not None and not table.size) or (isinstance(group, h5py.Group) and not len(group)):
            continue  # a condition that never occurred
        table = None if table is None else np.atleast_2d(table)
        is_table = table is not None and table.dtype.kind in "fiu" and table.ndim == 2 and table.shape[1] >= 2
        if table is None or not label or not is_table or not np.isfinite(table[:, 0]).all():
            notify(f"{name}: the stimulus group '{label or key}' is malformed, and was skipped.")
            continue
        check_values((1000, len(table)), f"The events of '{key}'")
        rows.append(table[:, :2])
        labels += [label] * len(table)
    times, durations = np.concatenate(rows).T

    if time_unit != 1 and len(times) and times.max() > clock.stamps[-1] + 60 > times.max() * time_unit:
        # The specification has stimuli in seconds whatever the TimeUnit, which not every writer heeds.
        notify(f"{name}: its stimuli fit the recording only in its TimeUnit, not in seconds, and are read so.")
        times, durations = times * time_unit, durations * time_unit
    if 0 < clock.stamps[0] * clock.sfreq < 1.01:
        # Homer counts time from one sample, and numbers events as the device does. MNE reads both alike.
        times = times + clock.stamps[0]
    onsets = clock.place(times)
    if is_nirx:
        # NIRx stamps an event by the clock here, and by the frame in which it fell in the device's own files.
        onsets = np.floor(onsets * clock.sfreq + 0.01) / clock.sfreq
    return Events.of(onsets, labels, durations)


def _check_landmarks(probe: Any, name: str) -> None:
    """Nothing here needs landmarks, but other tools will stumble over malformed ones."""
    landmarks, labels = probe.get("landmarkPos3D"), probe.get("landmarkLabels")
    if landmarks is None or getattr(landmarks, "size", 1) in (0, None):
        return
    shape = list(getattr(landmarks, "shape", None) or ())
    is_table = len(shape) == 2 and shape[1] >= 3
    # A fourth column holds the number of each landmark's label. Without it they pair up by row.
    if not is_table or (shape[1] == 3 and labels is not None and getattr(labels, "size", None) not in (0, shape[0])):
        notify(f"{name}: its landmarks are malformed, and were skipped.")
