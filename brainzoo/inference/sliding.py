"""Decoding without cues: the decoder's own window slides over whole recordings."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.limits import check_values
from brainzoo.common.names import natural_order
from brainzoo.data.dataset import REST, Dataset
from brainzoo.data.label_meanings import meanings
from brainzoo.data.recording import Recording
from brainzoo.data.stretches import whole_recordings
from brainzoo.data.table import UNNAMED_SUBJECT
from brainzoo.metrics.detection import Detections, DetectionScores, Detector, score_detections
from brainzoo.models.base.registry import CLASS_TASKS
from brainzoo.training.fitted import Fitted

_LOOKS_AHEAD = (
    "This decoder settles on all windows of a recording at once, so an early answer depends on later signal. On a "
    "stream it has only the past, and may answer otherwise. --look-back uses only the past, as `serve --adapt` does."
)


@dataclass(frozen=True)
class Trace:
    """What a decoder made of one recording, window by window.

    Attributes:
        onsets: The seconds at which each window starts.
        seconds: The length of a window.
        probabilities: `(window, class)`, in the order of `labels`.
        answers: For each window, the class that the smoothed evidence gives at its end, or an empty text.
    """

    subject: str
    run: str
    labels: tuple[str, ...]
    onsets: np.ndarray
    seconds: float
    probabilities: np.ndarray
    answers: np.ndarray

    def rows(self) -> list[dict[str, Any]]:
        places = {"subject": self.subject, "run": self.run}
        return [
            {"label": self.labels[own.argmax()], "probability": float(own.max()), **places}
            | {"onset": onset, "answer": answer}
            for own, onset, answer in zip(self.probabilities, self.onsets.tolist(), self.answers.tolist(), strict=True)
        ]

    def spans(self) -> list[tuple[float, float, str]]:
        """The onset, duration and label of each run of equal labels. Two runs meet midway between their windows."""
        best = self.probabilities.argmax(axis=1)
        firsts = np.flatnonzero(np.diff(best, prepend=-1))
        between = (self.onsets[firsts[1:]] + self.onsets[firsts[1:] - 1] + self.seconds) / 2
        edges = np.r_[self.onsets[0], between, self.onsets[-1] + self.seconds].round(6)
        labels = [self.labels[at] for at in best[firsts]]
        return list(zip(edges[:-1].tolist(), np.diff(edges).round(6).tolist(), labels, strict=True))


def require_step(step: object) -> None:
    if isinstance(step, bool) or not isinstance(step, int | float | np.number) or not 0 < step < np.inf:
        raise BrainzooError(f"The step is a positive number of seconds, not {step!r}.")


def detector_for(fitted: Fitted, labels: tuple[str, ...], step: float, threshold: float) -> Detector:
    """labels: the decoder's, and any that a gate adds."""
    if fitted.task not in CLASS_TASKS:
        raise BrainzooError("Only a classifier can decode without cues.")
    fitted.require_classes()
    require_step(step)
    silent = meanings(labels, [REST])
    if not silent:
        notify(
            f"The decoder has no class '{REST}', so it also answers while the person does nothing. Calibrate it with "
            "trials of rest, which --read rest_after=SECONDS can add."
        )
    return Detector([label in silent for label in labels], fitted.recipe.timing.seconds, step, threshold)


def _looks_ahead(fitted: Fitted) -> bool:
    return not fitted.adapts.looks_back if fitted.adapts else fitted.settles


def _whole(data: Dataset) -> Dataset:
    """A row for each recording in use, and for each of the same people's that has no event at all."""
    idle = [_alone(each, data) for each in data.recordings if _is_idle(each, data)] if len(data) else []
    return Dataset.concatenate([whole_recordings(each) for each in (data, *idle)])


def _is_idle(recording: Recording, data: Dataset) -> bool:
    has_no_event = recording.onsets is not None and not len(recording.onsets)
    return has_no_event and (recording.subject or UNNAMED_SUBJECT) in data.subjects


def _alone(recording: Recording, data: Dataset) -> Dataset:
    return replace(Dataset.from_recording(recording), origin=data.origin)


def sliding_windows(fitted: Fitted, data: Dataset, step: float) -> Dataset:
    """Whatever events `data` has, each of its recordings gets one every `step` seconds."""
    if not all(each.is_continuous for each in data.used_recordings):
        raise BrainzooError("A window slides over continuous recordings, but this data is cut into trials already.")
    timing, whole, parts = fitted.recipe.timing, _whole(data), []
    for rows, recording in whole.rows_by_recording():
        count = int(np.clip(((recording.n_times + 0.5) / recording.sfreq - timing.seconds) // step + 1, 0, 1e15))
        check_values((count, len(recording.channels), timing.n_times), "The windows")
        if not count:
            notify(f"{recording.name or 'A recording'} is shorter than the decoder's window of {timing.seconds:.4g} s.")
            continue
        onsets = step * np.arange(count) - (timing.start or 0)
        columns = {name: whole.table[name][rows[0]] for name in ("subject", "session", "run")}
        parts.append(Dataset.from_recording(replace(recording, onsets=onsets, durations=None, label=""), **columns))
    if not parts:
        raise BrainzooError(f"No recording lasts as long as the decoder's window of {timing.seconds:.4g} s.")
    return replace(Dataset.concatenate(parts), origin=whole.origin)


def slide(fitted: Fitted, data: Dataset, step: float, threshold: float) -> list[Trace]:
    detector_for(fitted, fitted.labels, step, threshold)  # so that a mistake does not wait for the decoding
    if _looks_ahead(fitted):
        notify(_LOOKS_AHEAD)
    fitted = replace(fitted, adapts=fitted.adapts and replace(fitted.adapts, step=step))
    windows, timing = sliding_windows(fitted, data, step), fitted.recipe.timing
    kept, probabilities = fitted.probabilities(windows)
    windows, traces = windows[kept], []
    for rows, _ in windows.rows_by_recording():
        detector, own = detector_for(fitted, fitted.labels, step, threshold), windows[rows]
        answers = ["" if at is None else fitted.labels[at] for at in map(detector.follow, probabilities[rows])]
        subject, run = (str(own.table[name][0]) for name in ("subject", "run"))
        onsets = (own.onsets + (timing.start or 0)).round(6) + 0.0  # never -0.0
        traces.append(
            Trace(subject, run, fitted.labels, onsets, timing.seconds, probabilities[rows], np.array(answers))
        )
    return traces


def score_sliding(fitted: Fitted, data: Dataset, step: float, threshold: float) -> DetectionScores:
    """An answer counts for an event for as long as the window overlaps that event or its trial."""
    timing, recordings, seen = fitted.recipe.timing, [], []
    is_rest, is_known = np.isin(data.labels, list(meanings(data.classes, [REST]))), np.isin(data.labels, fitted.labels)
    if not (is_task := is_known & ~is_rest).any():
        raise BrainzooError(
            f"Hits need events of the decoder's classes other than rest. It knows {listing(fitted.labels)}, and the "
            f"data has {listing(data.classes)}."
        )
    if foreign := natural_order(set(data.labels[~is_known & ~is_rest]) - {""}):
        notify(f"The decoder does not know these events, so their time counts as rest: {listing(foreign)}.")
    runs = [(recording, rows) for rows, recording in data.rows_by_recording()]
    for recording, rows in [*runs, *((each, np.zeros(0, int)) for each in data.recordings if _is_idle(each, data))]:
        own = replace(data[rows], recordings=(recording,), recording_of_row=np.zeros(len(rows), int))
        (trace,), events = slide(fitted, own, step, threshold), own[is_task[rows]]
        onsets, given, start = events.onsets, trace.answers != "", timing.start or 0
        closes = onsets + np.maximum(events.durations, start + timing.seconds) + timing.seconds
        times, seconds = trace.onsets[given] + timing.seconds, recording.n_times / recording.sfreq
        recordings.append(
            Detections(times, trace.answers[given], onsets, onsets + min(0, start), closes, events.labels, seconds)
        )
        seen += [recording.name or "one of them"] * bool(fitted.count_seen(Dataset.from_recording(recording)))
    trained = f"The decoder was trained on trials of these recordings: {listing(seen, 4)}. Score it on other runs."
    flaws = (trained,) * bool(seen) + (_LOOKS_AHEAD,) * _looks_ahead(fitted)
    return score_detections(recordings).model_copy(update={"flaws": flaws})
