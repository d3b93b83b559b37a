"""For targets on a scale: which trials are independent, how they may be split and permuted, and what only drifts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from brainzoo.data.folds import Folds, folds_of_people, unparted
from brainzoo.data.splits import are_alike, assign_folds, first_equal, joined_by, numbered_by
from brainzoo.data.timeline import Timeline

DRIFTS = (
    "The target only drifts with time, so whatever else drifts can pass for it: the signal of a cap that dries, or a "
    "person who tires. These scores may be far too high. Record its values in a random order."
)
_FEWEST_TO_TELL = 6  # units of one person
_SMOOTH = 0.7  # the share of a target's variance that a slow curve explains, from which it only drifts


def value_folds(trials: Timeline, n_folds: int, seed: int = 0) -> Folds:
    """Whole people, whole runs, or else stretches of time. Where one group holds all trials, stretches cut it."""
    people = trials.people()
    if len(people) > 2 or (len(people) > 1 and trials.has_labels_of_people):
        return Folds(folds_of_people(trials.person, trials.labels, n_folds, seed), "people")
    blocks = unparted(trials)
    if len(np.unique(runs := joined_by(blocks, trials.run))) > 2 * len(people):
        return Folds(assign_folds(runs, None, n_folds, seed), "runs")
    is_cut = len(np.unique(blocks)) < 2 * len(people)
    blocks, of_row = trials.streaks() if is_cut else blocks, np.zeros(len(trials), int)
    for rows in people:
        of_row[rows] = n_folds * np.arange(len(rows)) // len(rows)
    return Folds(np.unique(of_row[first_equal(blocks)], return_inverse=True)[1], "none" if is_cut else "stretches")


@dataclass(frozen=True)
class Layout:
    """A unit is trials that have one value because they belong together, as the windows of one rating do."""

    person: np.ndarray
    unit: np.ndarray  # numbered from 0, in the order of people and of time
    is_of_people: bool  # each person has one value, as of their age

    @classmethod
    def of(cls, trials: Timeline) -> "Layout":
        own_groups = numbered_by(trials.person, trials.groups)
        blocks = np.where(are_alike(own_groups, trials.labels), own_groups, -1)
        units = trials.person if trials.has_labels_of_people else joined_by(np.arange(len(trials)), blocks)
        order = np.concatenate(trials.people())
        numbers = np.zeros(len(trials), int)
        numbers[order] = np.unique(first_equal(units[order]), return_inverse=True)[1]
        return cls(trials.person, numbers, trials.has_labels_of_people)

    def __getitem__(self, rows: np.ndarray) -> "Layout":
        return Layout(self.person[rows], np.unique(self.unit[rows], return_inverse=True)[1], self.is_of_people)

    def permutations(self, values: np.ndarray, count: int) -> np.ndarray:
        """`(count, trial)`: for each trial, the one whose value it gets.

        Units swap their values within a person. Where neighbours resemble each other, the whole series is moved
        along in time instead, so that it stays as smooth as it was.
        """
        random, firsts = np.random.default_rng(0), np.unique(self.unit, return_index=True)[1]
        sources = np.zeros((count, len(firsts)), np.int32)
        for units in self._series():
            if self._is_smooth(values[firsts[units]]):
                steps = random.choice([-1, 1], (count, 1)) * np.arange(len(units))
                sources[:, units] = units[(random.integers(len(units), size=(count, 1)) + steps) % len(units)]
            else:
                sources[:, units] = random.permuted(np.tile(units, (count, 1)), axis=1)
        return firsts.astype(np.int32)[sources][:, self.unit]

    def clusters(self, values: np.ndarray) -> np.ndarray:
        """A number for each trial, equal for those that an interval counts once."""
        if len(np.unique(self.person)) >= 5:
            return np.unique(self.person, return_inverse=True)[1]
        firsts = np.unique(self.unit, return_index=True)[1]
        numbers = np.arange(len(firsts))
        for units in self._series():
            if self._is_smooth(values[firsts[units]]):
                numbers[units] = units[0] + np.arange(len(units)) // round(len(units) ** 0.5)
        return np.unique(numbers, return_inverse=True)[1][self.unit]

    def flaws(self, values: np.ndarray) -> tuple[str, ...]:
        firsts = np.unique(self.unit, return_index=True)[1]
        series = [values[firsts[units]] for units in self._series() if len(units) >= _FEWEST_TO_TELL]
        if self.is_of_people or not series:
            return ()
        return (DRIFTS,) * bool((np.mean([_only_drifts(each) for each in series], axis=0) >= 0.5).any())

    def _series(self) -> Iterator[np.ndarray]:
        if self.is_of_people:
            yield np.unique(self.unit)
            return
        yield from (np.unique(self.unit[self.person == each]) for each in np.unique(self.person))

    def _is_smooth(self, series: np.ndarray) -> bool:
        return not self.is_of_people and bool((_like_the_last(series) > 1.3 / len(series) ** 0.5).any())


def _like_the_last(series: np.ndarray) -> np.ndarray:
    centred = series - series.mean(axis=0)
    return (centred[1:] * centred[:-1]).sum(axis=0) / np.square(centred).sum(axis=0).clip(min=1e-300)


def _only_drifts(series: np.ndarray) -> np.ndarray:
    """For each target: a slow curve explains it, or it holds hardly five independent values."""
    count, degree, alike = len(series), 3 if len(series) >= 20 else 1, _like_the_last(series)
    curves = np.vander(np.linspace(-1, 1, count), degree + 1)
    left = series - curves @ np.linalg.lstsq(curves, series, rcond=None)[0]
    unexplained = left.var(axis=0, ddof=degree + 1) / series.var(axis=0, ddof=1).clip(min=1e-300)
    is_slow = (unexplained < 1 - _SMOOTH) | ((count * (1 - alike) / (1 + alike) < 5) & (count >= 20))
    return is_slow & (np.ptp(series, axis=0) > 0)
