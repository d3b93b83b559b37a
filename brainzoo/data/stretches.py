"""Datasets whose rows are whole continuous recordings, for learning without labels."""

from dataclasses import replace

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording

_KEPT_COLUMNS = ("subject", "session", "run")


def whole_recordings(data: Dataset, with_idle: bool = False) -> Dataset:
    """A row for each recording that `data` uses. Trials that came cut each count as a recording.

    with_idle: also those that have no rows. That is right only before any rows were selected.
    """
    rows_of = {int(data.recording_of_row[rows[0]]): rows for rows, _ in data.rows_by_recording()}
    parts = []
    for at, recording in enumerate(data.recordings):
        rows = rows_of.get(at)
        if rows is None and len(data) and not with_idle:
            continue
        if not recording.is_continuous:
            parts += [] if rows is None else [data[rows].with_columns(label="")]
            continue
        columns = {"subject": recording.subject, "run": recording.name}
        if rows is not None:
            columns = {name: data.table[name][rows[0]] for name in _KEPT_COLUMNS}
            # Copies of one file share a group, which must outlast their events.
            columns["group"] = data.table["group"][rows[0]] if len(set(data.table["group"][rows])) == 1 else ""
        parts.append(replace(Dataset.from_recording(as_one_event(recording), **columns), origin=data.origin))
    whole = Dataset.concatenate([_without_unused(part) for part in parts])
    return replace(whole, periods={}, window=None, origin=data.origin.model_copy(update={"events": {}}))


def split_in_time(whole: Dataset, share: float) -> tuple[Dataset, Dataset]:
    """The first `share` of each subject's signal, and the rest: whole recordings where there are several.

    A lone recording is cut before any recipe runs, so that no filter carries one side into the other.
    """
    if not 0 < share <= 1:
        raise BrainzooError(f"The share to learn from must be above 0 and at most 1, not {share}.")
    if share == 1:
        return whole, whole[:0]
    firsts, rests = [], []
    for subject in whole.subjects:
        own = whole.subject(subject)
        if len(np.unique(own.groups)) > 1:
            is_first = np.isin(own.groups, own.groups[: np.clip(round(share * len(own)), 1, len(own) - 1)])
            firsts.append(own[is_first])
            rests.append(own[~is_first])
        else:
            firsts.append(own.map(lambda recording, _: (_crop(recording, 0, share), None)))
            rests.append(own.map(lambda recording, _: (_crop(recording, share, 1), None)))
    return Dataset.concatenate(firsts), Dataset.concatenate(rests)


def usual_spacing(data: Dataset) -> float:
    """The seconds that nine in ten events have before the next."""
    onsets = data.onsets
    gaps = np.concatenate([np.zeros(0), *(np.diff(np.sort(onsets[rows])) for rows, _ in data.rows_by_recording())])
    return float(np.quantile(gaps, 0.1)) if len(gaps) else np.inf


def as_one_event(recording: Recording) -> Recording:
    return replace(recording, onsets=np.zeros(1), durations=np.array([recording.n_times / recording.sfreq]))


def _without_unused(data: Dataset) -> Dataset:
    used, places = np.unique(data.recording_of_row, return_inverse=True)
    return replace(data, recordings=tuple(data.recordings[at] for at in used), recording_of_row=places)


def _crop(recording: Recording, start: float, stop: float) -> Recording:
    first, last = (round(each * recording.n_times) for each in (start, stop))
    cropped = replace(recording, samples=recording.signal[..., first:last])
    return as_one_event(cropped) if recording.is_continuous else cropped
