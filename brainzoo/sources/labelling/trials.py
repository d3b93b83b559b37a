"""From the events that files hold to the trials that the user means."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify, unknown
from brainzoo.common.limits import check_values
from brainzoo.common.names import as_name
from brainzoo.data.dataset import REST, Dataset
from brainzoo.data.event_names import match_events
from brainzoo.data.splits import first_equal, join_groups
from brainzoo.data.stretches import as_one_event, whole_recordings
from brainzoo.data.targets import from_columns
from brainzoo.sources.labelling.events import read_mapping
from brainzoo.sources.labelling.file_labels import read_labels, with_labels_found
from brainzoo.sources.options import ReadOptions

_EVENT_HEADERS = ("event", "code", "marker", "trigger", "value", "trial_type")


def with_tables_read(options: ReadOptions) -> ReadOptions:
    """`options`, with mappings in place of the paths of tables."""
    changes: dict[str, Any] = {}
    if isinstance(options.events, str):
        mapping = read_mapping(Path(options.events), _EVENT_HEADERS, ("label", "condition", "class", "name"))
        changes["events"] = {event: as_name(label) for event, label in mapping.items()}
    if isinstance(options.texts, str):
        changes["texts"] = read_mapping(Path(options.texts), ("label", *_EVENT_HEADERS), ("text", "sentence"))
    if options.labels_table or isinstance(options.labels, str):
        changes |= {"labels": {entry.key: entry.label for entry in read_labels(options)}, "labels_table": None}
    return options.model_copy(update=changes)


def define_trials(data: Dataset, options: ReadOptions) -> Dataset:
    options, had_rows = with_tables_read(options), bool(len(data))
    if options.whole:
        data = whole_recordings(data, with_idle=True)
        options = options.model_copy(
            update=dict.fromkeys(("epoch", "period", "events", "texts", "step", "rest_after")) | {"periods": {}}
        )
    else:
        data = _with_rows_for_files(data, options)
    if options.subject:
        data = _of_one_subject(data, options.subject)
    if options.subjects and len(data):
        data = data.subject(*options.subjects)
    data = replace(data, periods={**data.periods, **options.periods}, window=options.epoch or data.window)

    if options.period:
        if options.period not in data.periods:
            raise unknown("period", options.period, data.periods)
        start, stop = data.periods[options.period]
        data = (
            data.epoch(start + options.epoch[0], start + options.epoch[1]) if options.epoch else data.epoch(start, stop)
        )

    # `events` chooses among a file's own events. Where it has none, it chooses among the labels of the files.
    has_file_labels = not options.whole and any(each.label for each in data.recordings)
    are_events = (data.labels != "").any() and not data.are_whole_files
    data = _with_labels_of_files(data) if has_file_labels and not are_events else data
    found = data.labels
    if isinstance(options.events, dict) and len(data) and (had_rows or has_file_labels):
        data, found = _relabel(data, options.events)
    data = _with_labels_of_files(data) if has_file_labels and are_events else data
    if options.targets and not options.whole:
        data = from_columns(data, options.targets)
        if n_absent := np.count_nonzero(data.labels == ""):
            notify(f"{n_absent} trials have no value of {listing(options.targets)}, and are left out.")
        data, found = data[data.labels != ""], found[data.labels != ""]
    if isinstance(options.texts, dict):
        data = _with_texts(data, found, options.texts)
    if options.rest_after and had_rows and len(data):
        data = _with_rest(data, options.rest_after)
    if options.step or (data.window and data.are_whole_files):
        data = into_windows(data, options.step)
    if options.group_by != "event" and len(data):
        data = _grouped(data, options.group_by)
    stated = {key: value for key in ("simulated", "citation", "terms") if (value := getattr(options, key))}
    return replace(data, origin=data.origin.model_copy(update=stated))


def _with_rows_for_files(data: Dataset, options: ReadOptions) -> Dataset:
    """Each continuous recording as one event, where it is to be cut into windows or has a label, and events lack."""
    if isinstance(options.labels, dict):
        data = with_labels_found(data, options.labels)
    if not all(each.is_continuous for each in data.recordings):
        return data
    has_labels = any(each.label for each in data.recordings)
    has_idle = len(np.unique(data.recording_of_row)) < len(data.recordings)
    if len(data) and has_labels and not options.events and (options.step or has_idle):
        notify("The labels belong to whole recordings, so their events are not used. 'events' chooses some as trials.")
    elif len(data) and options.step and not (options.events or data.durations.any()):
        notify("No event has a duration, so the windows are cut from whole recordings, and have no labels.")
    elif len(data) or not (has_labels or options.step):
        return data
    return recordings_as_events(data)


def _with_labels_of_files(data: Dataset) -> Dataset:
    own = np.array([each.label for each in data.recordings], dtype=str)[data.recording_of_row]
    labelled = data.with_columns(label=np.where(own == "", data.labels, own))
    # The names of the events must not be taken for this study's classes when a checkpoint reads more of its files.
    return replace(labelled, origin=data.origin.model_copy(update={"events": {}}))


def _of_one_subject(data: Dataset, subject: str) -> Dataset:
    if len(data.subjects) > 1:
        raise BrainzooError(
            f"'subject' names the one person in the data, but it has {listing(data.subjects)}. "
            "To choose among them, use 'subjects'."
        )
    return data.with_columns(subject=subject)


def _relabel(data: Dataset, labels: dict[str, str]) -> tuple[Dataset, np.ndarray]:
    """The relabelled data, and the names that its events had."""
    present = {key.casefold() for key in match_events(data.labels, labels).values()}
    if not present:
        raise BrainzooError(
            f"None of the events {listing(labels)} is in the data, which has {listing(data.classes, 30)}."
        )
    if absent := [name for name in labels if name.casefold() not in present]:
        notify(f"These events are not in the data: {listing(absent)}.")
    return data.relabel(labels), data.labels[data.numbered().relabel(labels).table["row"]]


def _with_texts(data: Dataset, events: np.ndarray, texts: dict[str, str]) -> Dataset:
    folded = {key.casefold(): " ".join(text.split()) for key, text in texts.items()}
    column = [
        folded.get(label.casefold()) or folded.get(event.casefold()) or own
        for label, event, own in zip(data.labels, events, data.table["text"], strict=True)
    ]
    if len(data) and not any(column):
        raise BrainzooError(f"'texts' is for {listing(texts)}, but the labels are {listing(data.classes, 30)}.")
    used = {name.casefold() for name in (*data.labels, *events)}
    if len(data) and (unused := [key for key in texts if key.casefold() not in used]):
        notify(f"'texts' has labels that the data lacks: {listing(unused)}.")
    return data.with_columns(text=column)


def _with_rest(data: Dataset, delay: float) -> Dataset:
    """Each event is followed by one of rest, which shares its group and lasts as long."""
    if not all(recording.is_continuous for recording in data.recordings):
        raise BrainzooError("'rest_after' cuts continuous recordings, but this data is cut into trials already.")
    parts, n_clashes, (start, stop) = [], 0, data.span or (0, 0)
    if delay < stop - start:
        raise BrainzooError(
            f"Trials last {stop - start:.4g} s, so rest from {delay:g} s after each would overlap it. "
            "Raise 'rest_after', or shorten --epoch."
        )
    for rows, recording in data.rows_by_recording():
        twice, is_rest = np.repeat(rows, 2), np.tile([False, True], len(rows))
        events, table = recording.take(data.item_of_row[twice]), data[twice].table
        assert events.onsets is not None and recording.onsets is not None
        onsets = events.onsets + delay * is_rest
        # Also events that are no trials: whatever they mark is not rest.
        following = np.append(np.sort(recording.onsets), np.inf)
        following = following[np.searchsorted(following, events.onsets + 0.5 / recording.sfreq)]
        clashes = is_rest & (onsets + stop > following + 1 / recording.sfreq)
        n_clashes += int(clashes.sum())
        columns = {name: np.where(is_rest, "", table[name]) for name in ("text", "context")}
        columns = {**table, **columns, "label": np.where(is_rest, REST, table["label"])}
        parts.append(Dataset.from_recording(replace(events, onsets=onsets), **columns)[~clashes])
    if n_clashes == len(data):
        raise BrainzooError(f"Rest from {delay:g} s after each event would reach into the next. Lower 'rest_after'.")
    if n_clashes:
        notify(f"{n_clashes} trials of rest would reach into the next event, and were left out.")
    origin = data.origin.model_copy(update={"events": data.origin.events and {**data.origin.events, REST: REST}})
    return replace(Dataset.concatenate(parts), periods=data.periods, window=data.window, origin=origin)


def _grouped(data: Dataset, level: str) -> Dataset:
    if (data.table[level] == "").any():
        raise BrainzooError(f"Trials cannot be grouped by {level}, because not all have one.")
    parts = [data.table[name] for name in ("subject", "session", "run")[: 2 if level == "session" else 3]]
    names = np.array(["/".join(each) for each in zip(*parts, strict=True)], dtype=str)
    # Trials that were together already, such as copies in two files, stay so.
    distinct, wide = np.unique(names, return_inverse=True)
    joined = join_groups(wide, np.column_stack([first_equal(data.groups_for(0)), np.arange(len(data))]))
    return data.with_columns(group=names if len(np.unique(joined)) == len(distinct) else joined)


def into_windows(data: Dataset, step: float | None = None) -> Dataset:
    """A trial every `step` seconds, or else end to end, while each event lasts. An event's windows share a group."""
    span = data.window or data.periods.get("task")
    if span is None:
        raise BrainzooError("'step' needs the length of a window: give --epoch START STOP.")
    if not all(recording.is_continuous for recording in data.recordings):
        raise BrainzooError("'step' cuts continuous recordings, but this data is cut into trials already.")

    parts, durations, step = [], data.durations, step or span[1] - span[0]
    for rows, recording in data.rows_by_recording():
        events = recording.take(data.item_of_row[rows])
        assert events.onsets is not None
        slack = durations[rows] - span[1] + 0.5 / recording.sfreq
        counts = np.where(slack >= 0, slack // step + 1, 0)
        check_values((counts.sum(), 1000), "The windows")
        event = np.repeat(np.arange(len(rows)), counts.astype(int))
        offsets = step * (np.arange(len(event)) - np.searchsorted(event, event))
        own = data[rows[event]]
        names = np.array([f"event {each:x}" for each in data[rows].fingerprints()])[event]
        columns = {**own.table, "group": np.where(own.table["group"] == "", names, own.table["group"])}
        windows = replace(recording, onsets=events.onsets[event] + offsets, durations=None)
        parts.append(Dataset.from_recording(windows, **columns))
    joined = Dataset.concatenate(parts)
    if not len(joined):
        raise BrainzooError(f"No event lasts as long as a window, which ends at {span[1]:g} s.")
    return replace(joined, classes=data.classes, periods=data.periods, window=data.window, origin=data.origin)


def recordings_as_events(data: Dataset) -> Dataset:
    """A row for each continuous recording, in place of its events. Each keeps its person, session and label."""
    rows_of = {int(data.recording_of_row[rows[0]]): rows for rows, _ in data.rows_by_recording()}
    parts = []
    for at, each in enumerate(data.recordings):
        columns = {"subject": each.subject, "session": each.session, "run": each.name, "label": each.label}
        columns |= {name: data.table[name][rows_of[at][0]] for name in ("subject", "session") if at in rows_of}
        parts.append(Dataset.from_recording(as_one_event(each), **columns))
    return replace(Dataset.concatenate(parts), periods=data.periods, window=data.window, origin=data.origin)
