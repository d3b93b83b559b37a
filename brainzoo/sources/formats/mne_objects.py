"""MNE's Raw and Epochs, from a user or from MNE's readers."""

import re
from typing import Any

import mne
import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify, unknown
from brainzoo.common.limits import check_values
from brainzoo.data.channels import EEG, FNIRS, HAEMOGLOBIN, Channel, Channels
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.data.splits import join_groups, overlapping_pairs
from brainzoo.data.table import COLUMNS
from brainzoo.sources.amplitudes import to_si_units
from brainzoo.sources.events import Events, from_markers
from brainzoo.sources.formats.optodes import geometry
from brainzoo.sources.options import ReadOptions
from brainzoo.sources.reading import AUXILIARY, Reading, choose_channels, to_dataset
from brainzoo.sources.repair import repair

SIMULATED_MARK = "Simulated by brainzoo"
_BRAIN_TYPES = (EEG, *FNIRS, "ecog", "seeg", "csd", "mag", "grad")
_UNITS = {EEG: "V", **dict.fromkeys(HAEMOGLOBIN, "M")}
_LOWEST_IDLE_CODE = 128
_TRIGGER_NAMES = ("sti 014", "sti101", "status", "trigger", "mark")
_NOT_AN_EVENT = re.compile(r"(BAD|bad_|EDGE |New Segment/).*|boundary")


def from_mne(source: Any, options: ReadOptions) -> Dataset:
    if isinstance(source, mne.BaseEpochs):
        return from_epochs(source, "The Epochs", options)
    if isinstance(source, mne.io.BaseRaw):
        return to_dataset(from_raw(source, options), "The Raw", options)
    raise BrainzooError(f"Cannot read an MNE {type(source).__name__}. Pass Epochs or Raw.")


def from_raw(raw: Any, options: ReadOptions) -> Reading:
    check_values((len(raw.ch_names), raw.n_times), "The recording")
    signal, sfreq = raw.get_data(verbose="error"), float(raw.info["sfreq"])
    events = Events.of() if options.markers else _annotated(raw, options)
    triggers = [at for at, kind in enumerate(raw.get_channel_types()) if kind == "stim"]
    if not len(events) and (trigger := _choose_trigger(raw.ch_names, triggers, options.markers)) is not None:
        events = _triggered(signal[trigger], sfreq)
    simulated = SIMULATED_MARK in (raw.info["description"] or "")
    channels, bad = _channels(raw.info), _marked_bad(raw.info)
    return Reading(signal, channels, sfreq, events, bad, simulated=simulated, first_sample=int(raw.first_samp))


def from_epochs(epochs: Any, name: str, options: ReadOptions) -> Dataset:
    kept, channels = choose_channels(_channels(epochs.info), name, options)
    # Reading can drop bad epochs, so events and metadata are taken afterwards, from the same copy.
    epochs = epochs if epochs.preload else epochs.copy()
    signal = epochs.get_data(kept, verbose="error")
    if not len(signal):
        raise BrainzooError(f"{name}: every epoch was dropped.")
    event_names = {code: label for label, code in epochs.event_id.items()}
    columns: dict[str, Any] = {"label": [event_names.get(code, code) for code in epochs.events[:, 2]]}
    columns["group"] = _overlap_groups(signal, epochs, np.array(columns["label"], dtype=str))
    if epochs.metadata is not None:
        columns |= {column: epochs.metadata[column].to_numpy() for column in COLUMNS if column in epochs.metadata}
    sfreq, bad = float(epochs.info["sfreq"]), _marked_bad(epochs.info)
    recording = Recording(signal, channels, sfreq, tmin=float(epochs.tmin), bad=bad, name=name)
    return Dataset.from_recording(to_si_units(repair(recording), options.unit), **columns)


def _overlap_groups(signal: np.ndarray, epochs: Any, labels: np.ndarray) -> list[str]:
    """A name for epochs of one label that share samples. Made-up events are common, so the signal must agree."""
    starts = np.round(epochs.events[:, 0] * epochs.info["sfreq"] / getattr(epochs, "_raw_sfreq", epochs.info["sfreq"]))
    pairs = []
    for earlier, later in overlapping_pairs(starts, labels, signal.shape[-1] - 2):
        shift = int(starts[later] - starts[earlier])
        tail, head = np.diff(signal[earlier, :, shift:]), np.diff(signal[later, :, : signal.shape[-1] - shift])
        if np.vdot(tail, head) > 0.9 * np.linalg.norm(tail) * np.linalg.norm(head):
            pairs.append((earlier, later))
    groups = join_groups(np.arange(len(signal)), np.array(pairs, dtype=int).reshape(-1, 2))
    sizes = np.bincount(groups)
    return [f"overlap {group}" if sizes[group] > 1 else "" for group in groups]


def _annotated(raw: Any, options: ReadOptions) -> Events:
    labels = np.array(list(raw.annotations.description), dtype=str)
    wanted = options.events if isinstance(options.events, dict) else ()
    is_event = np.array([label in wanted or not _NOT_AN_EVENT.fullmatch(label) for label in labels], dtype=bool)
    if not is_event.all():
        notify(
            f"These annotations mark artefacts or breaks, and give no trials: {listing(np.unique(labels[~is_event]))}."
        )
    onsets = raw.annotations.onset[is_event] - raw.first_time
    return Events.of(onsets, labels[is_event], raw.annotations.duration[is_event])


def _choose_trigger(names: list[str], triggers: list[int], wanted: str | None) -> int | None:
    folded = [name.casefold() for name in names]
    if wanted:
        if wanted.casefold() not in folded:
            raise unknown("marker channel", wanted, names)
        return folded.index(wanted.casefold())
    usual = [folded.index(name) for name in _TRIGGER_NAMES if name in folded]
    if not usual and len(triggers) > 1:
        notify(f"Events come from '{names[triggers[0]]}', one of several triggers. Choose with --read markers=NAME.")
    return next(iter(usual + triggers), None)


def _triggered(values: np.ndarray, sfreq: float) -> Events:
    codes = np.nan_to_num(values).round().astype(np.int64) & 0xFFFF  # higher bits hold an amplifier's status
    # Unused lines may be high at rest, and others when recording starts.
    commonest = np.bincount(codes).argmax()
    is_idle = commonest >= _LOWEST_IDLE_CODE and np.mean(codes == commonest) > 0.5
    idle = commonest if is_idle and np.all(codes & commonest == commonest) else 0
    first_change = np.argmax(codes != codes[0])
    if codes[0] not in codes[first_change:]:
        codes[:first_change] = idle
    return from_markers(codes, sfreq, ("0", str(idle)))


def _marked_bad(info: Any) -> dict[str, str]:
    return {name.casefold(): "marked bad" for name in info["bads"]}


def _channels(info: Any) -> Channels:
    return tuple(
        _channel(name, kind, each["loc"])
        for name, kind, each in zip(info.ch_names, info.get_channel_types(), info["chs"], strict=True)
    )


def _channel(name: str, kind: str, location: np.ndarray) -> Channel:
    if kind not in _BRAIN_TYPES:
        return Channel(name, AUXILIARY)
    if kind in FNIRS:
        position, distance = geometry(location[3:6], location[6:9])
        wavelength = float(location[9]) if kind not in HAEMOGLOBIN and location[9] > 0 else None
        return Channel(name, kind, _UNITS.get(kind), position, wavelength, distance)
    x, y, z = location[:3].tolist()
    is_placed = np.isfinite([x, y, z]).all() and any([x, y, z])
    return Channel(name, kind, _UNITS.get(kind), (x, y, z) if is_placed else None)
