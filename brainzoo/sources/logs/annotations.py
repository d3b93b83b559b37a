"""Annotations in a file of their own: an EDF+ without a signal, or MNE's."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError, first_line
from brainzoo.sources.formats import edf
from brainzoo.sources.labelling.events import Events
from brainzoo.sources.logs.log import MAX_EVENTS, Log

MNE_ENDINGS = tuple(f"{joint}annot.{kind}" for joint in "-_" for kind in ("fif", "fif.gz", "txt", "csv"))
_SLEEP_EPOCH = 30.0  # seconds


def from_edf(path: Path) -> Log:
    header = edf.read_header(path)
    if not header.has_only_annotations:
        raise BrainzooError(f"{path} holds a signal, and not only annotations.")
    return _log(edf.read_annotations(path, header), header.started)


def from_mne(path: Path) -> Log:
    import mne

    try:
        with mne.use_log_level("error"):
            found = mne.read_annotations(path)
    except Exception as error:  # MNE fails on a damaged file in many ways
        raise BrainzooError(f"its annotations in {path.name} cannot be read ({first_line(error):.200}).") from error
    zero = found.orig_time.timestamp() if found.orig_time else None
    return _log(Events.of(found.onset, found.description, found.duration), zero)


def _log(events: Events, zero: float | None) -> Log:
    return Log(_in_epochs(events.where(np.isfinite(events.onsets))), "start" if zero is None else "date", zero)


def _in_epochs(events: Events) -> Events:
    """Sleep is scored every 30 s, and a hypnogram joins equal neighbours."""
    is_stage = np.array([bool(re.match(r"sleep stage", label, re.IGNORECASE)) for label in events.labels], bool)
    is_joined = is_stage & (events.durations > 0) & (events.durations % _SLEEP_EPOCH == 0)
    counts = np.where(is_joined, events.durations // _SLEEP_EPOCH, 1).astype(int)
    if counts.sum() > MAX_EVENTS:
        raise BrainzooError(f"it has over {MAX_EVENTS:,} annotations.")
    if (counts == 1).all():
        return events
    event = np.repeat(np.arange(len(events)), counts)
    onsets = events.onsets[event] + _SLEEP_EPOCH * (np.arange(len(event)) - np.searchsorted(event, event))
    own = replace(events, durations=np.where(is_joined, _SLEEP_EPOCH, events.durations))
    return Events.of(onsets, own.labels[event], own.durations[event])
