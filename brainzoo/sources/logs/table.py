"""A table with a row per event, as BIDS has: an onset, and optionally a duration, label, text, group and any others."""

import re
from collections.abc import Sequence

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.data.table import DETAIL
from brainzoo.sources.formats.clock import DAY, unit_in_header
from brainzoo.sources.formats.wall_times import read_times
from brainzoo.sources.labelling.events import Events
from brainzoo.sources.logs.log import Log, Origin
from brainzoo.sources.opening.sheets import Sheet, simplify

ONSET_HEADERS = (
    *("onset", "time", "start", "sample", "starttime", "onsettime", "begin", "timestamp", "timestamps", "time_stamp"),
    *("lsl", "lsl_timestamp", "unix", "unix_timestamp", "datetime", "date_time", "clock"),
)
LABEL_HEADERS = (
    *("trial_type", "label", "condition", "event", "marker", "class", "value", "code"),
    *("description", "annotation", "stage", "sleep_stage"),
)
_PASSED_ON = {"text": ["text", "sentence"], "context": ["context"], "group": ["group"], "stratum": ["stratum"]}
_OF_A_CLOCK = re.compile("stamp|lsl|unix|clock")
_NO_CLASS = re.compile(r".*\..*|this.*|date|(.*_)?(file|id|subject|participant|session|run|block|response|resp|key)s?")


def from_table(sheet: Sheet, sfreq: float, label_headers: Sequence[str], onsets: str | None = None) -> Log:
    column = sheet.require([onsets] if onsets else ONSET_HEADERS)
    header = sheet.headers[column]
    duration = sheet.find(["duration"])
    durations = np.zeros(len(sheet)) if duration is None else _seconds(sheet, duration, sfreq)
    end = None if duration is not None else sheet.find(["end", "stop", "endtime"])
    if written := read_times(sheet.text(column)):
        times = written.seconds
        if end is not None and (ends := read_times(sheet.text(end))):
            durations = (ends.seconds - times) % DAY
        # MNE dates the annotations of a recording without a date from 1970.
        is_elapsed = written.has_date and np.nanmax(times) < 365 * DAY
        events = events_of(sheet, times, durations, label_headers, (column, duration))
        origin: Origin = "start" if is_elapsed else "date" if written.has_date else "day"
        return Log(events, origin, zone=written.zone, may_be_minutes=not written.has_seconds)
    times = _seconds(sheet, column, sfreq)
    if end is not None and sheet.is_numeric(end) and not (_seconds(sheet, end, sfreq) < times).any():
        durations = _seconds(sheet, end, sfreq) - times
    return Log(
        events_of(sheet, times, durations, label_headers, (column, duration)),
        "start" if (plain := simplify(header)) == "onset" else "stamps" if _OF_A_CLOCK.search(plain) else "either",
        header=plain,
        has_unit=unit_in_header(header) is not None,
        counts_samples=_counts_samples(header),
    )


def events_of(
    sheet: Sheet, onsets: np.ndarray, durations: np.ndarray, label_headers: Sequence[str], used: Sequence[int | None]
) -> Events:
    """used: the columns that gave the times. All others come through."""
    name = sheet.name.replace("\\", "/").rpartition("/")[2]
    places = {key: column for key, headers in _PASSED_ON.items() if (column := sheet.find(headers)) is not None}
    candidates = (column for each in label_headers if (column := sheet.find([each])) is not None)
    label_column = next((column for column in candidates if (sheet.names(column) != "").any()), None)
    if label_column is None and len(sheet) and "text" not in places:
        label_column = _lone_classes(sheet, name, label_headers, (*used, *places.values()))
    labels = np.full(len(sheet), "") if label_column is None else sheet.names(label_column)
    columns = {key: sheet.text(column) for key, column in places.items()}
    taken = (*used, label_column, *places.values())
    columns |= {DETAIL + header: sheet.names(at) for at, header in enumerate(sheet.headers) if at not in taken}
    usable = np.isfinite(onsets) & ((labels != "") | (labels == "").all())
    if not usable.all():
        notify(f"{name}: {np.count_nonzero(~usable)} rows without an onset or a label were left out.")
    kept = {key: each[usable] for key, each in columns.items()}
    return Events.of(onsets[usable], labels[usable], durations[usable], **kept)


def _lone_classes(sheet: Sheet, name: str, label_headers: Sequence[str], taken: Sequence[int | None]) -> int | None:
    """The one column of a few words that repeat, if there is just one."""
    found = [
        at
        for at, header in enumerate(sheet.headers)
        if at not in taken
        and not _NO_CLASS.fullmatch(simplify(header))
        and 1 < len(set(sheet.names(at)) - {""}) <= max(len(sheet) / 2, min(5, len(sheet) - 1))
        and not sheet.is_numeric(at)
    ]
    if len(found) == 1 and tuple(label_headers) == LABEL_HEADERS:
        notify(
            f"{name}: the labels are its column '{sheet.headers[found[0]]}'. Choose another with --read markers=NAME."
        )
        return found[0]
    choice = f" Or choose one, such as {listing(sheet.headers[at] for at in found)}, with --read markers=NAME."
    notify(f"{name} has no column of labels. Name it one of: {', '.join(label_headers)}.{choice * bool(found)}")
    return None


def _counts_samples(header: str) -> bool:
    return bool(re.search(r"sample|frame", header, re.IGNORECASE))


def _seconds(sheet: Sheet, column: int, sfreq: float) -> np.ndarray:
    header = sheet.headers[column]
    unit = 1 / sfreq if _counts_samples(header) else unit_in_header(header)
    if unit is None and re.search(r"[(\[]", header):
        raise BrainzooError(f"{sheet.name}: the unit of '{header}' is not s, ms or samples.")
    return sheet.numbers(column) * (unit or 1)
