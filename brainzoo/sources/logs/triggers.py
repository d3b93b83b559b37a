"""A log and a recording's markers that show the same events are matched by their intervals."""

import numpy as np

from brainzoo.sources.labelling.events import Events

_JITTER, _DRIFT = 0.06, 2e-4  # seconds, and seconds a second
_FEWEST, _LEAST_SHARE = 4, 0.9
_MOST_TRIED, _MOST_MARKERS = 200, 20_000


def at_triggers(times: np.ndarray, labels: np.ndarray, markers: Events) -> np.ndarray | None:
    """Each event's onset in the recording. None unless one offset fits better than every other."""
    if len(times) < _FEWEST or not _FEWEST <= len(markers) <= _MOST_MARKERS:
        return None
    elapsed = times - times[0]
    tolerance = np.minimum(_JITTER + _DRIFT * elapsed, 0.4 * np.median(np.diff(elapsed)))
    tried = np.unique(np.linspace(0, len(times) - 1, _MOST_TRIED).astype(int))
    offsets = np.subtract.outer(markers.onsets, elapsed[:3]).ravel()  # the first marker or two may have been missed
    counts = np.array([_matches(elapsed[tried] + each, tolerance[tried], markers)[1].sum() for each in offsets])
    fitting = np.flatnonzero(counts >= _LEAST_SHARE * len(tried))
    fitting = fitting[np.argsort(-counts[fitting], kind="stable")][:_MOST_TRIED]
    if not len(fitting):
        return None
    matches = [_matches(elapsed + offsets[at], tolerance, markers) for at in fitting]
    agreements = np.array([_agreement(labels, markers, *each) for each in matches])
    # A fixation's marker has the intervals of the stimulus's, but only the latter may follow the classes.
    tells_labels = agreements >= _LEAST_SHARE * np.array([is_matched.sum() for _, is_matched in matches])
    best, *rivals = np.flatnonzero(tells_labels) if tells_labels.any() else range(len(fitting))
    nearest, is_matched = matches[best]
    for rival in (each for each in rivals if abs(offsets[fitting[each]] - offsets[fitting[best]]) > 2 * _JITTER):
        # At even intervals the same markers fit one trial later too, but then one fewer does.
        is_shifted = np.isin(matches[rival][0][matches[rival][1]], nearest[is_matched]).mean() > 0.5
        if not is_shifted or matches[rival][1].sum() >= is_matched.sum():
            return None
    onsets = elapsed + offsets[fitting[best]]
    if not is_matched.any():
        return None
    return onsets + np.interp(elapsed, elapsed[is_matched], (markers.onsets[nearest] - onsets)[is_matched])


def _matches(onsets: np.ndarray, tolerance: np.ndarray, markers: Events) -> tuple[np.ndarray, np.ndarray]:
    after = np.searchsorted(markers.onsets, onsets).clip(1, len(markers) - 1)
    nearest = after - (onsets - markers.onsets[after - 1] < markers.onsets[after] - onsets)
    return nearest, np.abs(markers.onsets[nearest] - onsets) <= tolerance


def _agreement(labels: np.ndarray, markers: Events, nearest: np.ndarray, is_matched: np.ndarray) -> int:
    """How many labels their markers tell rightly."""
    own, theirs = labels[is_matched], markers.labels[nearest[is_matched]]
    return sum(int(np.unique(own[theirs == code], return_counts=True)[1].max()) for code in np.unique(theirs))
