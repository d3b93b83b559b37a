"""MNE's Raw and Epochs, from a user or from MNE's readers."""

import re
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from brainzoo.common.errors import BrainzooError, notify, unknown
from brainzoo.common.limits import check_values
from brainzoo.common.names import as_name
from brainzoo.common.units import to_si
from brainzoo.data.channels import EEG, FNIRS, HAEMOGLOBIN, Channel, Channels
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.data.splits import join_groups, overlapping_pairs
from brainzoo.data.table import COLUMNS, DETAIL
from brainzoo.sources.cleaning.amplitudes import to_si_units
from brainzoo.sources.cleaning.brain_channels import AUXILIARY
from brainzoo.sources.cleaning.channel_names import TRIGGER_NAMES, describe
from brainzoo.sources.cleaning.contents import Reading, chosen_channels, notify_of_implausible, to_dataset
from brainzoo.sources.cleaning.repair import repair
from brainzoo.sources.formats.optodes import geometry
from brainzoo.sources.labelling.events import Events, from_markers, without_artefacts
from brainzoo.sources.opening.sidecars import with_events
from brainzoo.sources.options import ReadOptions
from brainzoo.sources.unused_options import OF_FORMATS, notify_of_unused

SIMULATED_MARK = "Simulated by brainzoo"
_BRAIN_TYPES = (EEG, *FNIRS, "ecog", "seeg", "csd", "mag", "grad")
_UNITS = {EEG: "V", **dict.fromkeys(HAEMOGLOBIN, "M")}
_LOWEST_IDLE_CODE = 128
_SUBJECT_COLUMNS = ("subject_id", "subj", "participant", "participant_id")


def from_mne(source: Any, options: ReadOptions) -> Dataset:
    if isinstance(source, mne.BaseEpochs):
        notify_of_unused(options, "MNE's Epochs", OF_FORMATS, ("markers",))
        return from_epochs(source, "The Epochs", options)
    if isinstance(source, mne.io.BaseRaw):
        notify_of_unused(options, "MNE's Raw", OF_FORMATS, ("markers", "events_table", "onsets", "events_start"))
        reading = from_raw(source, options)
        return to_dataset(with_events(reading, options.events_table, "The Raw", options), "The Raw", options)
    raise BrainzooError(f"Cannot read an MNE {type(source).__name__}. Pass Epochs or Raw.")


def from_raw(raw: Any, options: ReadOptions, annotated: Events | None = None) -> Reading:
    """annotated: in place of its own annotations."""
    check_values((len(raw.ch_names), raw.n_times), "The recording")
    signal, sfreq = raw.get_data(verbose="error"), float(raw.info["sfreq"])
    if annotated is None:
        annotated = Events.of(
            raw.annotations.onset - raw.first_time, raw.annotations.description, raw.annotations.duration
        )
    events, bad_spans = without_artefacts(annotated, options)
    channels = _channels(raw.info)
    if options.markers or not len(events):
        events = Events.of()
        for trigger in _triggers(raw, options.markers):
            if len(events := _triggered(_as_codes(signal[trigger], raw, trigger), sfreq)):
                break
    if options.markers:  # whatever its name, it would give the class away
        channels = tuple(Channel(x.name, AUXILIARY) if x.key == options.markers.casefold() else x for x in channels)
    simulated = SIMULATED_MARK in (raw.info["description"] or "")
    return Reading(
        signal,
        channels,
        sfreq,
        events,
        _marked_bad(raw.info),
        simulated=simulated,
        started=raw.info["meas_date"] and raw.info["meas_date"].timestamp() + raw.first_time,
        first_sample=int(raw.first_samp),
        bad_spans=bad_spans,
    )


def from_epochs(epochs: Any, name: str, options: ReadOptions) -> Dataset:
    kept, channels, left_out = chosen_channels(_channels(epochs.info), name, options)
    # Reading can drop bad epochs, so events and metadata are taken afterwards, from the same copy.
    epochs = epochs if epochs.preload else epochs.copy()
    signal = epochs.get_data(kept, verbose="error")
    if not len(signal):
        raise BrainzooError(f"{name}: every epoch was dropped.")
    event_names = {code: label for label, code in epochs.event_id.items()}
    columns: dict[str, Any] = {"label": [event_names.get(code, code) for code in epochs.events[:, 2]]}
    described = {key: found for key in COLUMNS if (found := metadata_column(epochs, key)) is not None}
    if options.markers:
        if (chosen := metadata_column(epochs, options.markers)) is None:
            known = () if epochs.metadata is None else map(str, epochs.metadata.columns)
            raise unknown("column of the epochs' metadata", options.markers, known)
        described["label"] = chosen
    labels = np.array([as_name(each) for each in described.get("label", columns["label"])], dtype=str)
    columns |= {"group": _overlap_groups(signal, epochs, labels)} | described | _details(epochs)
    sfreq, bad = float(epochs.info["sfreq"]), _marked_bad(epochs.info)
    recording = Recording(signal, channels, sfreq, tmin=float(epochs.tmin), bad=bad, name=name, left_out=left_out)
    notify_of_implausible(recording)
    return Dataset.from_recording(to_si_units(repair(recording), options.unit), **columns)


def _details(epochs: Any) -> dict[str, list[str]]:
    """The metadata's other columns, as text. A cell may hold anything."""
    columns = () if epochs.metadata is None else epochs.metadata.items()
    return {
        f"{DETAIL}{name}": [as_name(each) if np.isscalar(each) or each is None else str(each) for each in values]
        for name, values in columns
        if str(name).casefold() not in COLUMNS
    }


def metadata_column(epochs: Any, name: str) -> np.ndarray | None:
    """The column of that name, in any letter case. 'subject' also finds 'participant' and 'subject_id'."""
    columns = [] if getattr(epochs, "metadata", None) is None else list(epochs.metadata.columns)
    folded = {re.sub(r"\W+", "_", str(each).casefold()): each for each in columns}
    wanted = [re.sub(r"\W+", "_", name.casefold()), *(_SUBJECT_COLUMNS if name == "subject" else ())]
    found = name if name in columns else next((folded[each] for each in wanted if each in folded), None)
    return None if found is None else epochs.metadata[found].to_numpy(object, na_value=None)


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


def _triggers(raw: Any, wanted: str | None) -> list[int]:
    """The channels that may hold the events, the likeliest first."""
    names, folded = raw.ch_names, [name.casefold() for name in raw.ch_names]
    if wanted:
        if wanted.casefold() not in folded:
            raise unknown("marker channel", wanted, names)
        return [folded.index(wanted.casefold())]
    plain = [re.sub(r"[\W_]+", "", name) for name in folded]
    typed = [at for at, kind in enumerate(raw.get_channel_types()) if kind == "stim"]
    usual = [plain.index(name) for name in TRIGGER_NAMES if name in plain]
    if not usual and len(typed) > 1:
        notify(f"Events come from '{names[typed[0]]}', one of several triggers. Choose with --read markers=NAME.")
    return usual or typed[:1]


def _as_codes(values: np.ndarray, raw: Any, at: int) -> np.ndarray:
    """MNE brings a marker channel to volts, if it claims to be in microvolts."""
    if raw.get_channel_types([at]) == ["stim"]:
        return values
    claimed = to_si((getattr(raw, "_orig_units", None) or {}).get(raw.ch_names[at]), "V")
    return values / (claimed or (1e-6 if np.abs(values).max() < 0.1 else 1))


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
    if kind == EEG and (named := describe(name)).type in FNIRS:  # EDF and its like call everything EEG
        return replace(named, name=name)
    x, y, z = location[:3].tolist()
    is_placed = np.isfinite([x, y, z]).all() and any([x, y, z])
    return Channel(name, kind, _UNITS.get(kind), (x, y, z) if is_placed else None)
