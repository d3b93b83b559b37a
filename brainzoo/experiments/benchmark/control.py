"""The signal before each event, on which a model should score no better than chance."""

from dataclasses import replace

import numpy as np

from brainzoo.data.dataset import Dataset
from brainzoo.data.periods import role_of
from brainzoo.data.splits import are_alike
from brainzoo.data.stretches import usual_spacing

_LEAST_GAP = 0.25  # of a trial's length


def before_events(data: Dataset) -> Dataset | None:
    """`data` with a window that ends by the event and its cue. None where nothing was recorded there."""
    first, span = data.used_recordings[0], data.span
    roles = {role_of(*each): each[1] for each in sorted(data.periods.items(), key=lambda each: -each[1][0])}
    stop = min([0.0, *(start for role, (start, _) in roles.items() if role != "baseline")])
    if span and span[1] <= 0:  # the trial itself lies before its event, as for the readiness to move
        stop = min(stop, span[0])
    if "baseline" in roles and not (span and span[1] <= 0):
        start, stop = roles["baseline"]
    elif not first.is_continuous:
        start = max(each.tmin or 0 for each in data.used_recordings)
        start = max(start, stop - (span[1] - span[0])) if span else start
    elif span is None or _are_windows(data):
        return None
    else:
        # As long as a trial, but clear of the trial before where there is room.
        length, gap = span[1] - span[0], usual_spacing(data) - span[1] + stop
        start = stop - (min(length, gap) if gap >= _LEAST_GAP * length else length)
    if (stop - start) * first.sfreq < 2:
        return None
    grouped = data.grouped_for(span[1] - span[0]) if span else data
    return replace(grouped, periods={}, window=(round(start, 6), round(stop, 6)))


def _are_windows(data: Dataset) -> bool:
    """Before a window that was cut from a longer event lies more of that event."""
    groups = data.table["group"]
    return data.used_recordings[0].durations is None and bool(np.all((groups != "") & are_alike(groups, data.labels)))
