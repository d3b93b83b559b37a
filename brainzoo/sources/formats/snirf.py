"""SNIRF, read directly: MNE's reader gives up on a whole file for missing positions or malformed landmarks."""

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.limits import check_values
from brainzoo.common.names import as_name
from brainzoo.common.units import to_si
from brainzoo.data.channels import INTENSITY, OPTICAL_DENSITY, Channel, Channels
from brainzoo.sources.events import Events
from brainzoo.sources.formats.clock import Clock, guess_time_unit
from brainzoo.sources.formats.hdf5 import array, text
from brainzoo.sources.formats.optodes import optical_channel
from brainzoo.sources.options import ReadOptions
from brainzoo.sources.reading import AUXILIARY, Reading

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
        offsets = array(block, "dataOffset")
        signal = signal.astype(np.float64, copy=False) + (0 if offsets is None else offsets.ravel())

        stamps, unit = _stamps(block, len(signal), tags, path.name, options)
        clock = Clock.of(stamps * unit, path.name)
        events = _events(nirs, clock, unit, path.name, is_nirx="nirx" in text(tags, "ManufacturerName").lower())
        _check_landmarks(nirs.get("probe", {}), path.name)
        simulated = text(tags, SIMULATED_TAG) == "true"
    return Reading(np.ascontiguousarray(signal.T), channels, clock.sfreq, events, simulated=simulated, clock=clock)


def _indexed(group: Any, stem: str) -> list[str]:
    """`stem`, `stem1`, `stem2`... in the order of their numbers."""
    names = [name for name in group if re.fullmatch(rf"{stem}\d*", name)]
    return sorted(names, key=lambda name: int(name.removeprefix(stem) or 0))


def _first(group: Any, stem: str, path: Path) -> Any:
    names = _indexed(group, stem)
    if not names:
        raise BrainzooError(f"it has no '{stem}' group, so it holds no SNIRF data.")
    if len(names) > 1:
        notify(f"{path.name} has several blocks ({listing(names)}); only the first is read.")
    return group[names[0]]


def _measurements(block: Any) -> list[dict[str, str]]:
    """The description of each column: a group each, or since version 1.2 one group of arrays."""
    if "measurementLists" in block:
        lists = {key: array(block["measurementLists"], key) for key in (*_FIELDS, *_PROCESSED_FIELDS)}
        columns = {
            key: [as_name(each) for each in values.ravel()] for key, values in lists.items() if values is not None
        }
        return [dict(zip(columns, row, strict=False)) for row in zip(*columns.values(), strict=False)]
    measurements = []
    for name in _indexed(block, "measurementList"):
        group = block[name]
        fields = {key: text(group, key) for key in _FIELDS}
        if fields["dataType"] == str(_PROCESSED):
            fields |= {key: text(group, key) for key in _PROCESSED_FIELDS}
        measurements.append(fields)
    return measurements


def _channels(block: Any, probe: Any, tags: Any, name: str) -> Channels:
    listed = array(probe, "wavelengths")
    wavelengths = {str(at): float(each) for at, each in enumerate([] if listed is None else listed.ravel(), start=1)}
    positions = _positions(probe, tags, name)
    channels = []
    for number, fields in enumerate(_measurements(block), start=1):
        code, label = fields.get("dataType", ""), fields.get("dataTypeLabel", "")
        kind = {str(CONTINUOUS_WAVE): INTENSITY, str(_PROCESSED): _PROCESSED_TYPES.get(label.lower())}.get(code)
        if kind is None:
            channels.append(Channel(f"column {number} ({label or f'data type {code}'})", AUXILIARY))
            continue
        wavelength = wavelengths.get(fields.get("wavelengthIndex", ""))
        if wavelength is None and kind in (INTENSITY, OPTICAL_DENSITY):
            raise BrainzooError(f"column {number} has no valid wavelength.")
        source, detector = int(fields["sourceIndex"]), int(fields["detectorIndex"])
        unit = fields.get("dataUnit") if to_si(fields.get("dataUnit"), "M") else None
        channels.append(optical_channel(source, detector, kind, wavelength, positions, unit))
    return tuple(channels)


def _positions(probe: Any, tags: Any, name: str) -> tuple[np.ndarray, np.ndarray] | None:
    for suffix in ("Pos3D", "Pos2D", "Pos"):
        sources, detectors = array(probe, f"source{suffix}"), array(probe, f"detector{suffix}")
        if sources is None or detectors is None or not (sources.any() or detectors.any()):
            continue
        sources, detectors = np.atleast_2d(sources), np.atleast_2d(detectors)
        metres = to_si(text(tags, "LengthUnit"), "m")
        if metres and sources.shape[1] == detectors.shape[1] and sources.shape[1] in (2, 3):
            return sources * metres, detectors * metres
        notify(f"{name}: its optode positions are malformed or have no unit, and were skipped.")
    return None


def _stamps(block: Any, n_times: int, tags: Any, name: str, options: ReadOptions) -> tuple[np.ndarray, float]:
    """A time per sample, and the seconds in one unit of them."""
    stored = array(block, "time")
    stamps = np.empty(0) if stored is None else stored.ravel().astype(np.float64)
    if options.sfreq:
        unit = to_si(options.time_unit or text(tags, "TimeUnit"), "s") or 1
        return np.nan_to_num(stamps[:1]).sum() * unit + np.arange(n_times) / options.sfreq, 1.0
    if len(stamps) == 2 != n_times:
        stamps = stamps[0] + stamps[1] * np.arange(n_times)
    if len(stamps) != n_times:
        raise BrainzooError(f"it has {n_times} samples but {len(stamps)} times. State the rate with --read sfreq=HZ.")
    if stated := to_si(options.time_unit or text(tags, "TimeUnit"), "s"):
        return stamps, stated
    if (guessed := guess_time_unit(stamps, name)) == 1:
        notify(f"{name} has no unit of time, and is read as seconds. To say otherwise, use --read time_unit=ms.")
    return stamps, guessed


def _events(nirs: Any, clock: Clock, time_unit: float, name: str, is_nirx: bool) -> Events:
    rows, labels = [np.empty((0, 2))], []
    for key in _indexed(nirs, "stim"):
        group = nirs[key] if isinstance(nirs[key], h5py.Group) else {}
        label, table = text(group, "name"), array(group, "data")
        if label and table is not None and not table.size:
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
    if landmarks is None:
        return
    shape = list(getattr(landmarks, "shape", None) or ())
    if len(shape) != 2 or shape[1] < 3 or (labels is not None and getattr(labels, "size", None) != shape[0]):
        notify(f"{name}: its landmarks are malformed, and were skipped.")
