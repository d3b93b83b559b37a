"""MATLAB's `.mat`: trials or a continuous signal, as arrays or in the structures of FieldTrip and EEGLAB.

It guesses no axis. Where names and sizes leave a doubt, the error lists what the file holds.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.names import as_name
from brainzoo.data.channels import Channel, placeholder_names
from brainzoo.data.dataset import Dataset
from brainzoo.data.table import COLUMNS
from brainzoo.sources.cleaning.brain_channels import AUXILIARY
from brainzoo.sources.cleaning.channel_names import describe, is_marker_channel
from brainzoo.sources.cleaning.contents import Reading
from brainzoo.sources.formats.matlab_files import read_matlab, shapes_in
from brainzoo.sources.formats.matlab_layouts import labels_at_zero, only_known
from brainzoo.sources.labelling.events import Events, from_markers, without_artefacts
from brainzoo.sources.opening.arrays import from_arrays, one_number
from brainzoo.sources.options import ReadOptions

# What each role's variable is usually called, the likeliest first. A name may be the end of a longer one.
_USUAL = {
    "signal": ("x", "data", "eeg", "signal", "signals", "trials", "epochs", "cnt", "eeg_data", "eegdata", "trial"),
    "sfreq": ("sfreq", "fs", "srate", "fsample", "sampling_rate", "samplingrate", "sample_rate", "samplerate"),
    "channels": ("channels", "ch_names", "channel_names", "chanlocs.labels", "clab", "chan_names", "chans", "chan"),
    "labels": ("y", "labels", "label", "classlabel", "trialinfo", "event.type", "event.value"),
    "markers": ("trig", "trigger", "triggers", "marker", "markers", "stim"),
    "onsets": ("onsets", "pos", "event.latency", "event.sample", "trial"),
}
_FIELDTRIP = {"signal": "trial", "sfreq": "fsample", "channels": "label", "labels": "trialinfo"}
_EEGLAB = {"sfreq": "srate", "channels": "chanlocs.labels", "labels": "event.type", "onsets": "event.latency"}
_PASSED_ON = ("tmin", "unit", "channel_type", "simulated", *(name for name in COLUMNS if name != "label"))
_LEAST_SAMPLES_PER_CHANNEL, _FEWEST_SAMPLES = 4, 1000


@dataclass(frozen=True)
class _File:
    values: dict[str, Any]  # by dotted name
    stated: dict[str, str]  # by role

    def name_of(self, role: str) -> str | None:
        taken = [name for other, name in self.stated.items() if other != role]
        if role in self.stated:
            if self.stated[role] not in self.values:
                raise self.doubt(f"it has no variable '{self.stated[role]}'")
            return self.stated[role]
        for usual in _USUAL.get(role, (role,)):
            found = [name for name in self.values if f".{name.casefold()}".endswith(f".{usual}") and name not in taken]
            found = [name for name in found if role != "signal" or _is_signal(self.values[name])]
            if len(found) > 1 and "signal" in self.stated:  # of several runs, the one beside the signal
                found = [name for name in found if name.startswith(self.stated["signal"].rpartition(".")[0] + ".")]
            if len(found) > 1:
                raise self.doubt(f"its {role} may be any of {listing(found)}")
            if found:
                return found[0]
        return None

    def get(self, role: str) -> Any:
        return self.values.get(self.name_of(role) or "")

    def doubt(self, cause: str) -> BrainzooError:
        held = (f"{name} ({' x '.join(map(str, _shape(value))) or 'one value'})" for name, value in self.values.items())
        return BrainzooError(
            f"{cause}. It holds {listing(held, 30)}. Say which is which, as in --read "
            "'variables={signal: NAME, labels: NAME}' --read 'axes=[trial, channel, time]' --read sfreq=HZ."
        )


def read(path: Path, options: ReadOptions) -> Reading | Dataset:
    values = dict(_flatten("", {key: each for key, each in read_matlab(path, None).items() if key[:2] != "__"}))
    stated = {str(role): name for role, name in options.variables.items()}
    values = only_known(values, stated, options.markers)
    if options.markers in values:
        stated.setdefault("markers", str(options.markers))
    file = _File(values, stated)
    if options.markers and "markers" not in stated and options.markers not in np.ravel(file.get("channels")).tolist():
        raise file.doubt(f"it has no variable or channel '{options.markers}'")
    signals = [name for name, value in values.items() if _is_signal(value)]
    # A file of one array often names it after the person, or after the file.
    if (
        name := file.name_of("signal") or (signals[0] if len(signals) == len(values) == 1 else None)
    ) is None or not _is_signal(values[name]):
        raise file.doubt("none of its variables is known to be the signal")
    beside = name[: len(name) - len(name.rpartition(".")[2])]
    if name == f"{beside}trial" and f"{beside}label" in values:
        own = {role: beside + each for role, each in _FIELDTRIP.items() if beside + each in values}
        return _from_fieldtrip(_File(values, own | stated), beside, path.name, options)

    file, signal = _File(values, stated | {"signal": name}), _stacked(values[name])
    if len(true_shape := shapes_in(path).get(name, ())) == 3 and len(options.axes or true_shape) == 3:
        signal = signal.reshape(true_shape)  # with its one channel
    if f"{beside}nbchan" in values and f"{beside}pnts" in values:  # EEGLAB
        return _from_eeglab(file, beside, signal, path.name, options)
    return _assemble(file, signal, options.axes or _axes_of(file, signal.shape), path.name, options)


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The items of a cell of structures are numbered from 1, as in MATLAB."""
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        value = {str(number): each for number, each in enumerate(value, start=1)}
    if not isinstance(value, dict):
        if value is not None and 0 not in _shape(value):
            yield name, value
        return
    for key, each in value.items():
        if key != "cfg":  # FieldTrip's record of how the data was made
            yield from _flatten(f"{name}.{key}" if name else key, each)


def _shape(value: Any) -> tuple[int, ...]:
    try:
        return np.shape(value)
    except ValueError:  # a cell whose items differ in size
        return (len(value),)


def _stacked(value: Any) -> np.ndarray:
    """An array, or a cell of trials as one."""
    if isinstance(value, list) and len({np.shape(each) for each in value}) > 1:
        raise BrainzooError("its trials differ in size. Cut them to one length.")
    return np.asarray(value)


def _is_signal(value: Any) -> bool:
    parts = value if isinstance(value, list) else [value]
    are_arrays = all(isinstance(each, np.ndarray) and each.dtype.kind in "fiu" for each in parts)
    return are_arrays and (isinstance(value, list) or value.ndim > 1 or value.size > _FEWEST_SAMPLES)


def _axes_of(file: _File, shape: tuple[int, ...]) -> tuple[str, ...]:
    names, labels = file.get("channels"), file.get("labels")
    n_channels = None if names is None else len(_vector(file, names))
    doubt = file.doubt(f"the sizes of '{file.stated['signal']}' do not tell its axes")
    if len(shape) == 1:
        return ("time",)
    if len(shape) == 2:
        is_channel = [
            size == n_channels if n_channels else _LEAST_SAMPLES_PER_CHANNEL * size <= max(shape) for size in shape
        ]
        has_events = file.get("onsets") is not None
        marks = np.zeros(max(shape)) if labels is None or has_events else _vector(file, labels)
        is_row_per_trial = not n_channels and (len(marks) != max(shape) or np.mean(marks[1:] != marks[:-1]) > 0.3)
        if sum(is_channel) != 1 or is_row_per_trial:
            raise doubt
        return ("channel", "time") if is_channel[0] else ("time", "channel")
    n_trials = None if labels is None else len(_vector(file, labels))
    # The order of an .npz, unless time could as well be the channels, or the trials.
    is_plain = len(shape) == 3 and shape[:2] == (n_trials or shape[0], n_channels or shape[1])
    if is_plain and (n_channels or shape[1] < shape[2]) and (n_trials or file.stated["signal"] == "X"):
        return "trial", "channel", "time"
    roles = {n_trials: "trial", n_channels: "channel"}
    axes = tuple(roles.get(size, "time") for size in shape)
    if sorted(axes) != ["channel", "time", "trial"]:
        raise doubt
    return axes


def _vector(file: _File, values: Any) -> np.ndarray:
    if sum(size > 1 for size in _shape(values)) > 1:
        raise file.doubt("its labels, markers and channels must each be one row or column")
    items = values if isinstance(values, list) else np.ravel(values)
    return np.array([as_name(each) if np.size(each) else "" for each in items], dtype=str)


def _rate(file: _File, options: ReadOptions) -> float:
    if not options.sfreq and file.get("sfreq") is None:
        raise file.doubt("none of its variables is known to be the rate")
    if not (sfreq := options.sfreq or one_number("sfreq", file.get("sfreq"))) > 0:
        raise BrainzooError(f"its rate is {sfreq:g} Hz. Give the true one with --read sfreq=HZ.")
    return sfreq


def _assemble(
    file: _File, signal: np.ndarray, axes: tuple[str, ...], name: str, options: ReadOptions, tmin: float | None = None
) -> Reading | Dataset:
    if len(axes) != signal.ndim:
        raise file.doubt(f"'axes' names {len(axes)}, but the signal has {signal.ndim}")
    sfreq, names = _rate(file, options), file.get("channels")
    names, labels = None if names is None else _vector(file, names), file.get("labels")
    _notify_of_unused(file, name)
    if "trial" in axes:
        labels = file.get("markers") if options.markers or labels is None else labels
        arrays = {
            "X": signal,
            "sfreq": sfreq,
            "channels": names,
            "y": None if labels is None else _vector(file, labels),
        }
        arrays |= {"tmin": tmin} | {key: file.get(key) for key in _PASSED_ON if file.name_of(key)}
        return from_arrays(arrays, name, options.model_copy(update={"axes": axes}))
    signal = np.atleast_2d(signal.T if axes[0] == "time" else signal).astype(np.float64)
    if names is not None and len(names) != len(signal):
        raise file.doubt(f"the signal has {len(signal)} channels, but {len(names)} are named")
    channels = tuple(map(describe, placeholder_names(len(signal)) if names is None else names.tolist()))
    wanted = (options.markers or "").casefold()
    lines = [at for at, each in enumerate(channels) if (each.key == wanted if wanted else is_marker_channel(each.name))]
    if lines and (wanted or (labels is None and file.get("markers") is None)):
        events = from_markers(signal[lines[0]].round(), sfreq, () if options.keeps_zero else ("0",))
        channels = tuple(Channel(each.name, AUXILIARY) if at in lines else each for at, each in enumerate(channels))
        return Reading(signal, channels, sfreq, events)
    return Reading(signal, channels, sfreq, _events(file, labels, signal.shape[1], sfreq, options))


def _notify_of_unused(file: _File, name: str) -> None:
    """Of the rows and tables that lie beside the signal."""
    used, beside = {file.name_of(role) for role in (*_USUAL, *_PASSED_ON)}, file.stated["signal"].rpartition(".")[0]
    beside_it = (key for key, value in file.values.items() if key.rpartition(".")[0] == beside and _shape(value))
    if unused := [key for key in beside_it if key not in used and not key.endswith(("time", "times", "sampleinfo"))]:
        notify(f"{name}: these variables were not read: {listing(unused)}. The option 'variables' gives one a role.")


def _events(file: _File, labels: Any, n_times: int, sfreq: float, options: ReadOptions) -> Events:
    """From a marker for every sample, or else from the events' samples, which MATLAB counts from 1."""
    if options.events_table:
        return Events.of()
    markers, onsets = file.get("markers"), file.get("onsets")
    markers = labels if markers is None and onsets is None else markers
    if markers is not None and len(_vector(file, markers)) == n_times:
        return from_markers(_vector(file, markers), sfreq, () if options.keeps_zero else ("0",))
    if onsets is None and markers is None:
        return Events.of()
    if onsets is None or labels is None or len(_vector(file, onsets)) != len(_vector(file, labels)):
        raise file.doubt(f"its events need 'markers' for all {n_times} samples, or as many 'onsets' as 'labels'")
    samples = np.array([one_number("onsets", each) for each in _vector(file, onsets)])
    is_eeglabs = "latency" in str(file.name_of("onsets"))  # whose boundaries lie between samples, from 0.5
    if (samples < (0 if is_eeglabs else 1)).any() or ((samples % 1 > 0).any() and not is_eeglabs):
        raise file.doubt("its 'onsets' must be numbers of samples, counted from 1")
    if len(samples) > 1 and samples.max() <= n_times / sfreq < n_times / 20:
        raise file.doubt("its 'onsets' seem to be seconds, and not samples. Give them as a table, in 'events_table'")
    events = Events.of((samples - 1) / sfreq, _vector(file, labels))
    return events.where((events.labels != "") | (events.labels == "").all())


def _from_eeglab(file: _File, beside: str, signal: np.ndarray, name: str, options: ReadOptions) -> Reading | Dataset:
    own = {role: beside + each for role, each in _EEGLAB.items() if beside + each in file.values}
    file = _File(file.values, own | file.stated)
    if signal.ndim == 2 and np.array_equal(file.values[f"{beside}nbchan"], 1):  # trials of one channel
        signal = signal[None]
    if signal.ndim == 3 and not options.axes:
        tmin = one_number("xmin", file.values.get(f"{beside}xmin", 0))
        if "labels" not in options.variables and file.get("onsets") is not None and file.get("labels") is not None:
            latencies = np.array([one_number("onsets", each) for each in _vector(file, file.get("onsets"))])
            zero = -tmin * _rate(file, options)
            labels = labels_at_zero(_vector(file, file.get("labels")), latencies - 1, zero, *signal.shape[1:])
            file = _File(file.values | {file.stated["labels"]: labels}, file.stated)
        return _assemble(file, signal, ("channel", "time", "trial"), name, options, tmin)
    found = _assemble(file, signal, options.axes or ("channel", "time")[-signal.ndim :], name, options)
    if isinstance(found, Dataset):
        return found
    events, bad_spans = without_artefacts(found.events, options)
    return replace(found, events=events, bad_spans=bad_spans)


def _from_fieldtrip(file: _File, beside: str, name: str, options: ReadOptions) -> Reading | Dataset:
    trials, times = _stacked(file.get("signal")), file.values.get(f"{beside}time")
    if (
        times is None
        or not isinstance(times, list | np.ndarray)
        or not _is_signal(list(np.atleast_2d(_stacked(times))))
    ):
        times = np.full(2, np.nan)
    times = np.atleast_2d(times)
    if "sfreq" not in file.stated and times.ndim == 2 and (seconds := times[0, -1] - times[0, 0]) > 0:
        rate = round((times.shape[1] - 1) / seconds, 6)
        file = _File(file.values | {"rate": rate}, file.stated | {"sfreq": "rate"})
    if not isinstance(file.get("signal"), list) and trials.ndim < 3:  # one long trial is a continuous recording
        values = [each for each in file.values if f".{each}".endswith(".event.value")]
        stated = {role: each for role, each in file.stated.items() if role != "labels" or role in options.variables}
        file = _File(file.values, ({"labels": values[0]} if values else {}) | stated)
        found = _assemble(file, np.atleast_2d(trials), ("channel", "time"), name, options)
        # Its events count the samples of the file that the trial was read from.
        first = np.ravel(file.values.get(f"{beside}sampleinfo", 1))[0]
        if isinstance(found, Reading) and str(file.name_of("onsets")).endswith("event.sample"):
            onsets = found.events.onsets - (one_number("sampleinfo", first) - 1) / found.sfreq
            return replace(found, events=replace(found.events, onsets=onsets))
        return found

    if np.ptp(times[..., 0]) * _rate(file, options) > 0.5:
        raise BrainzooError("its trials begin at different times. Cut them alike with ft_redefinetrial.")
    if len(_shape(info := file.get("labels"))) == 2:
        notify(f"{name}: the labels are the first of the {np.shape(info)[1]} columns of '{file.name_of('labels')}'.")
        file = _File(file.values | {str(file.name_of("labels")): np.asarray(info)[:, 0]}, file.stated)
    signal, start = trials[:, None] if trials.ndim == 2 else trials, float(times.flat[0])
    return _assemble(file, signal, ("trial", "channel", "time"), name, options, None if np.isnan(start) else start)
