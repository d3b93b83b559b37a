"""The formats that MNE reads: NIRx, Hitachi, EDF, BDF, GDF, BrainVision, EEGLAB, Neuroscan and FIF."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from io import StringIO
from pathlib import Path
from typing import Any

import mne
import numpy as np

from brainzoo.common.errors import BrainzooError, Notice, notify
from brainzoo.common.limits import check_values
from brainzoo.common.names import as_name
from brainzoo.data.dataset import Dataset
from brainzoo.sources.cleaning.channel_names import is_marker_channel
from brainzoo.sources.cleaning.contents import Reading
from brainzoo.sources.formats import edf
from brainzoo.sources.formats.mne_objects import from_epochs, from_raw
from brainzoo.sources.options import ReadOptions

_CUT_OFF = re.compile(r"does not match the file size|Invalid tag with only|larger than file size")
_WORTH_TELLING = re.compile(r"Omitted \d+ annotation|discontinuities|not unique")
_EDF = (".edf", ".bdf")
_LARGEST_EEG = 5e-3  # volts


def read(path: Path, options: ReadOptions) -> Reading | Dataset:
    with _heeding_warnings(path, options):
        source = _open(path, options)
        if isinstance(source, mne.BaseEpochs):
            return from_epochs(source, path.name, options)
        files = path.iterdir() if path.is_dir() else map(Path, source.filenames)
        check_values((len(source.ch_names), source.n_times), "It", sum(file.stat().st_size for file in files))
        if path.suffix.lower() in _EDF and (header := edf.read_header(path)).may_pause:
            return _with_pauses(source, path, header, options)
        return from_raw(source, options)


def _with_pauses(raw: Any, path: Path, header: edf.Header, options: ReadOptions) -> Reading:
    annotated, clock = edf.read_paused(path, header, float(raw.info["sfreq"]))
    reading, steps = from_raw(raw, options, annotated), np.diff(clock.stamps)
    after = np.flatnonzero(steps > 1.5 / clock.sfreq)
    if len(after):
        notify(
            f"{path.name}: the recording has {len(after)} gaps in time, {(steps[after] - 1 / clock.sfreq).sum():.3g} s "
            "in all. Events keep their places in the signal, and a trial across a gap is not trained on."
        )
    pauses = tuple((moment, moment) for moment in ((after + 1) / clock.sfreq).tolist())
    return replace(reading, clock=clock, bad_spans=reading.bad_spans + pauses)


def _open(path: Path, options: ReadOptions) -> Any:
    suffix = path.suffix.lower()
    if path.is_dir():
        raw = mne.io.read_raw_nirx(path, saturated="nan")
        raw.annotations.set_durations(0)  # NIRx stores none, and MNE makes up a second
        return raw
    if suffix == ".csv":
        return mne.io.read_raw_hitachi(path)
    if suffix == ".cnt":
        return _open_neuroscan(path, options.sample_width)
    if suffix == ".set":
        try:
            return mne.io.read_raw_eeglab(path)
        except TypeError:  # how MNE says that the file holds trials
            return _open_eeglab_epochs(path)
    if edf.holds_only_annotations(path):
        raise BrainzooError("it holds only annotations. Give the recording, with --read events_table=THIS_FILE.")
    if suffix in _EDF:
        return mne.io.read_raw(path, stim_channel=_held_channels(edf.read_header(path), options) or "auto")
    return _open_fif(path) if suffix in (".fif", ".gz") else mne.io.read_raw(path)


def _open_fif(path: Path) -> Any:
    """Asking MNE first what the file holds would read it twice."""
    try:
        return mne.io.read_raw(path)
    except ValueError:
        if mne.what(path) != "epochs":
            raise
        return mne.read_epochs(path)


def _held_channels(header: edf.Header, options: ReadOptions) -> list[str]:
    """MNE would smooth a marker channel that is slower than the signal. Naming others would round their codes down."""
    wanted, fastest = (options.markers or "").casefold(), max(header.bytes_per_record)
    return [
        label
        for label, size in zip(header.labels, header.bytes_per_record, strict=True)
        if label.casefold() in ("status", "trigger")
        or (
            size < fastest
            and header.labels.count(label) == 1
            and (is_marker_channel(label) or label.casefold() == wanted)
        )
    ]


def _open_eeglab_epochs(path: Path) -> Any:
    """An epoch's label is its event at time zero. MNE would join all of its events into one name."""
    from brainzoo.sources.formats.matlab_files import read_matlab

    content = read_matlab(path, ["EEG", "epoch", "pnts", "srate"])
    content = content.get("EEG", content)
    epochs = content.get("epoch")
    if not isinstance(epochs, dict) or not {"eventtype", "eventlatency"} <= epochs.keys():
        return mne.read_epochs_eeglab(path)
    labels = []
    for types, latencies in zip(epochs["eventtype"], epochs["eventlatency"], strict=True):
        distances = np.abs(np.ravel(latencies).astype(float))
        nearest = np.ravel(np.array(types, object))[distances < distances.min(initial=np.inf) + 500 / content["srate"]]
        labels.append("/".join(dict.fromkeys(map(as_name, nearest))) or "unknown")
    names, codes = np.unique(labels, return_inverse=True)
    events = np.column_stack([np.arange(len(codes)) * int(content["pnts"]), 0 * codes, codes + 1])
    return mne.read_epochs_eeglab(path, events, {name: code for code, name in enumerate(names.tolist(), start=1)})


def _open_neuroscan(path: Path, sample_width: int | None) -> Any:
    if sample_width:
        return mne.io.read_raw_cnt(path, data_format=f"int{sample_width}")
    try:
        return mne.io.read_raw_cnt(path)
    except RuntimeError as error:
        if "data_format" not in str(error):
            raise
    # The header does not say. Two 16-bit samples read as one of 32 bits give volts where EEG has microvolts,
    # whereas the opposite mistake looks believable: so the wider reading is tried first.
    for width in (32, 16):
        raw = mne.io.read_raw_cnt(path, data_format=f"int{width}")
        if 0 < np.median(raw.get_data(stop=min(raw.n_times, 2000)).std(axis=1)) < _LARGEST_EEG:
            notify(
                f"{path.name} does not state its sample width. Its amplitude fits {width} bits, which is "
                f"used; to say otherwise, use --read sample_width={48 - width}."
            )
            return raw
    raise BrainzooError("its sample width cannot be worked out. Use --read sample_width=16 or 32.")


@contextmanager
def _heeding_warnings(path: Path, options: ReadOptions) -> Iterator[None]:
    """MNE only warns of a cut-off file, and goes on with what there is."""
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"), redirect_stdout(StringIO()):
        warnings.simplefilter("always")
        yield
    is_paused = path.suffix.lower() in _EDF and edf.read_header(path).may_pause  # we read its annotations ourselves
    for message, category in dict.fromkeys((str(warning.message), warning.category) for warning in caught):
        if _CUT_OFF.search(message):
            if not options.allow_truncated:
                raise BrainzooError("it is cut off. To read what is left, use --read allow_truncated=true.")
            notify(f"{path.name} is cut off; what is left was read.")
        elif category is Notice:
            notify(message)
        elif _WORTH_TELLING.search(message) and not (is_paused and "Omitted" in message):
            notify(f"{path.name}: {message}")
