"""Accuracy against the number of repeats, and what that transfers in a minute."""

from collections.abc import Sequence

import numpy as np

from brainzoo.common.errors import BrainzooError, listing
from brainzoo.common.settings import Settings
from brainzoo.data.dataset import Dataset
from brainzoo.inference.evidence import Repeats, Tally
from brainzoo.metrics.classification import bits_per_trial, score


class RepeatPoint(Settings):
    repeats: float  # for stopping when sure, their mean
    accuracy: float
    interval: tuple[float, float]  # 95%
    permuted: float  # these answers against shuffled truths
    seconds: float  # for one answer, with the pause before the next
    bits_per_minute: float

    def __getitem__(self, key: str) -> object:
        return self.model_dump()[key]


class RepeatScores(Settings):
    """A point for each number of repeats that every answer has."""

    n: int  # answers
    chance: float  # of a guess among the candidates
    curve: tuple[RepeatPoint, ...]
    when_sure: RepeatPoint | None = None
    flaws: tuple[str, ...] = ()

    def __getitem__(self, key: str) -> object:
        return self.model_dump()[key]


def score_repeats(trials: Dataset, found: Sequence[Tally], repeats: Repeats, trial_seconds: float) -> RepeatScores:
    if unclear := [each.name for each in found if not each.truth]:
        cause = "The target flashes do not single out one symbol" if repeats.choose else "The trials differ in label"
        remedy = "" if repeats.choose else " For a speller, name the column that says what flashed with --choose."
        raise BrainzooError(f"{cause} in {listing(unclear, 4)}, so there is no true answer.{remedy}")
    truth, n_candidates = np.array([each.truth for each in found]), np.array([len(each.candidates) for each in found])
    onsets = trials.onsets
    clocks = [_clock(onsets[each.rows], trial_seconds) for each in found]
    pause = _usual_pause(trials, found, trial_seconds)

    def point(counts: Sequence[int], n_repeats: float) -> RepeatPoint:
        answers = np.array([each.answer(count) for each, count in zip(found, counts, strict=True)])
        scores = score(truth, answers, np.arange(len(found)))
        seconds = pause + float(np.mean([clock[count - 1] for clock, count in zip(clocks, counts, strict=True)]))
        bits = 60 * bits_per_trial(scores.accuracy, int(np.median(n_candidates))) / seconds
        shared = scores.model_dump(include={"accuracy", "interval", "permuted"})
        return RepeatPoint(repeats=n_repeats, seconds=seconds, bits_per_minute=bits, **shared)

    most = min(len(each.ends) for each in found)
    curve = tuple(point([each.ends[at] for each in found], at + 1) for at in range(most))
    stops = [each.stop(repeats.sure) for each in found]
    used = float(np.mean([stop / len(each.rows) * len(each.ends) for each, stop in zip(found, stops, strict=True)]))
    when_sure = point(stops, used) if repeats.sure else None
    return RepeatScores(n=len(found), chance=np.mean(1 / n_candidates), curve=curve, when_sure=when_sure)


def _clock(onsets: np.ndarray, trial_seconds: float) -> np.ndarray:
    """The seconds from an answer's first event until each of its trials is over. Cut trials lie end to end."""
    return trial_seconds + (trial_seconds * np.arange(len(onsets)) if np.isnan(onsets).any() else onsets - onsets[0])


def _usual_pause(trials: Dataset, found: Sequence[Tally], trial_seconds: float) -> float:
    firsts, lasts = (np.array([each.rows[at] for each in found]) for at in (0, -1))
    follows = trials.recording_of_row[firsts[1:]] == trials.recording_of_row[lasts[:-1]]
    gaps = (trials.onsets[firsts[1:]] - trials.onsets[lasts[:-1]] - trial_seconds)[follows]
    return max(0.0, float(np.median(gaps))) if len(gaps) and np.isfinite(gaps).all() else 0.0
