"""Decoding without cues: when a stream of probabilities gives an answer, and how such answers are scored."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.common.settings import Settings
from brainzoo.metrics.classification import accuracy_interval

THRESHOLD = 0.6
_RELEASE = 0.8  # of the threshold; between the two an answer stands, so that a wavering class is given once
_SMOOTHING = 0.5  # of a window's length
_SHIFTS = np.linspace(0.05, 0.95, 91)  # of a recording's length


class Detector:
    """It only looks back. A class is given once when its smoothed probability reaches the threshold.

    is_silent: a mask of the classes that are never given, such as rest.
    """

    def __init__(self, is_silent: Sequence[bool], seconds: float, step: float, threshold: float = THRESHOLD) -> None:
        if isinstance(threshold, bool) or not isinstance(threshold, int | float | np.number) or not 0 <= threshold <= 1:
            raise BrainzooError(f"The threshold is a probability from 0 to 1, not {threshold!r}.")
        self.is_silent, self.threshold = np.array(is_silent), threshold
        self.rate = 1 - math.exp(-step / (_SMOOTHING * seconds))
        self.smoothed = np.full(len(is_silent), 1 / len(is_silent))
        self.standing: int | None = None

    def follow(self, probabilities: np.ndarray) -> int | None:
        """The class to give after one more window, if any."""
        self.smoothed += self.rate * (probabilities - self.smoothed)
        if self.standing is not None and self.smoothed[self.standing] < _RELEASE * self.threshold:
            self.standing = None
        best = int(self.smoothed.argmax())
        if best == self.standing or self.is_silent[best] or self.smoothed[best] < self.threshold:
            return None
        self.standing = best
        return best


@dataclass(frozen=True)
class Detections:
    """One recording's answers and its events, in seconds. An answer counts for an event from `opens` to `closes`."""

    times: np.ndarray
    answers: np.ndarray
    onsets: np.ndarray
    opens: np.ndarray
    closes: np.ndarray
    labels: np.ndarray
    seconds: float

    def matches(self, shift: float = 0) -> np.ndarray:
        """`(event, answer)`. With `shift`, the answers come that much later, and go round at the end."""
        times = (self.times + shift) % self.seconds if shift else self.times
        is_in_time = (times > self.opens[:, None]) & (times <= self.closes[:, None] + 1e-9)
        return is_in_time & (self.answers == self.labels[:, None])


class DetectionScores(Settings):
    """Hits, delay and false alarms."""

    n: int  # events, without those of rest
    hits: float  # the share of them that got their own class in time
    interval: tuple[float, float]  # 95%
    chance: float  # the same answers at other times
    delay: float | None  # the median seconds from an event to its hit
    false_alarms_per_minute: float  # answers of the wrong class, or at a time without any event
    minutes: float
    flaws: tuple[str, ...] = ()

    def __getitem__(self, key: str) -> object:
        return self.model_dump()[key]


def score_detections(recordings: Sequence[Detections]) -> DetectionScores:
    matches = [each.matches() for each in recordings]
    is_hit = np.concatenate([each.any(axis=1) for each in matches])
    delays = [
        own.times[row.argmax()] - onset
        for own, matched in zip(recordings, matches, strict=True)
        for row, onset in zip(matched, own.onsets, strict=True)
        if row.any()
    ]
    shifted = sum(each.matches(share * each.seconds).any(axis=1).sum() for each in recordings for share in _SHIFTS)
    minutes = sum(each.seconds for each in recordings) / 60
    return DetectionScores(
        n=len(is_hit),
        hits=is_hit.mean(),
        interval=accuracy_interval(is_hit, np.repeat(np.arange(len(matches)), list(map(len, matches)))),
        chance=shifted / len(_SHIFTS) / len(is_hit),
        delay=float(np.median(delays)) if delays else None,
        false_alarms_per_minute=sum(np.count_nonzero(~each.any(axis=0)) for each in matches) / minutes,
        minutes=minutes,
    )
