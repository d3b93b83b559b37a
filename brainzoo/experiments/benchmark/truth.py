"""What scoring needs of a benchmark's trials, and how their labels may be permuted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from brainzoo.common.names import natural_order
from brainzoo.data.blocks import Blocks
from brainzoo.data.dataset import Dataset
from brainzoo.data.splits import are_alike, first_equal, joined_by, numbered_by
from brainzoo.data.target_design import Layout
from brainzoo.data.targets import values_of
from brainzoo.data.timeline import Timeline
from brainzoo.metrics import statistics

_FEWEST_TO_SHUFFLE = 8  # units in a run or a part of it; fewer leave too few permutations
_N_PARTS = 4


@dataclass(frozen=True)
class Truth:
    """The trials without their signal."""

    classes: tuple[str, ...]
    targets: np.ndarray
    subjects: np.ndarray
    groups: np.ndarray  # what counts once in an interval
    seconds: float
    # A permutation gives the trials of a unit one label, and moves labels only within a stratum of several classes.
    units: np.ndarray | None = None
    strata: np.ndarray | None = None
    is_per_person: bool = False  # labels belong to people, and are permuted between them
    layout: Layout | None = None  # for regression, where `classes` names the targets and `targets` holds their values

    @classmethod
    def of(cls, trials: Dataset, shuffled: bool, is_sound: bool = False) -> "Truth":
        """is_sound: the split parts no block. Otherwise the statistics know only the data's own groups."""
        if names := trials.origin.targets:
            layout, first = Layout.of(Timeline.of(trials)), trials.used_recordings[0]
            facts = names, values_of(trials), trials.table["subject"], layout.unit, first.n_times / first.sfreq
            return cls(*facts, is_per_person=layout.is_of_people, layout=layout)
        classes = natural_order(trials.labels)
        numbers = {label: number for number, label in enumerate(classes)}
        targets, first = np.array([numbers[label] for label in trials.labels]), trials.used_recordings[0]
        groups = np.arange(len(trials)) if shuffled else trials.groups
        known = classes, targets, trials.table["subject"]
        seconds = first.n_times / first.sfreq
        if trials.has_labels_of_people:
            return cls(*known, first_equal(trials.table["subject"]), seconds, is_per_person=True)
        if not is_sound:
            return cls(*known, groups, seconds)
        timeline = Timeline.of(trials)
        blocks, is_pure = Blocks.in_(timeline), are_alike(numbered_by(timeline.person, groups), targets)
        own_groups = np.where(is_pure, numbered_by(timeline.person, groups), -1)
        units = blocks.independent(joined_by(np.arange(len(trials)), own_groups))
        strata = np.where(is_pure, _strata(timeline, targets, units), -1 - groups)
        return cls(*known, blocks.independent(groups), seconds, units, strata)

    def within(self, tests: Sequence[np.ndarray]) -> "Truth":
        """With labels that move only within each of these folds.

        Many designs keep every stretch of time balanced. Folds of freely permuted labels are not, and a model that is
        fitted to them scores below chance, which would make any real score look significant.
        """
        if self.units is None or self.strata is None:
            return self
        folds = np.full(len(self.targets), -1)
        for number, test in enumerate(tests):
            folds[test] = number
        is_alone = are_alike(self.strata, self.units)
        return replace(self, strata=numbered_by(np.where(is_alone, self.strata.min() - 1, self.strata), folds))

    def permuted(self, rows: np.ndarray, count: int) -> np.ndarray:
        """`(count, row)`: the targets of `rows`, as they might have been if the signal had nothing to do with them."""
        if self.is_per_person:
            return statistics.permute_labels(self.targets[rows], self.groups[rows], count, np.random.default_rng(0))
        permuted = np.empty((count, len(rows)), np.int16)
        units = np.arange(len(self.targets)) if self.units is None else self.units
        strata = self.groups if self.strata is None else self.strata
        for subject in np.unique(self.subjects[rows]):
            own = self.subjects[rows] == subject
            _, firsts, of_row = np.unique(units[rows[own]], return_index=True, return_inverse=True)
            firsts, rng = rows[own][firsts], np.random.default_rng(list(subject.encode()))
            permuted[:, own] = statistics.permute_labels(self.targets[firsts], strata[firsts], count, rng)[:, of_row]
        return permuted


def _strata(trials: Timeline, targets: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Each run, or each part of one in which the classes' shares change. Drift could tell a class from those shares.

    A unit of a run that is too short to shuffle is a stratum of its own, and so swaps its label with any such unit.
    """
    strata, is_first = units.copy(), first_equal(units) == np.arange(len(units))
    for run in np.unique(trials.run):
        rows = np.flatnonzero(trials.run == run)
        rows = rows[np.argsort(trials.turn[rows])]
        firsts = rows[is_first[rows]]
        if len(firsts) < _FEWEST_TO_SHUFFLE:
            continue
        parts = np.arange(len(firsts)) * min(_N_PARTS, len(firsts) // _FEWEST_TO_SHUFFLE) // len(firsts)
        counts = stats.contingency.crosstab(parts, targets[firsts]).count
        shifts = min(counts.shape) > 1 and stats.chi2_contingency(counts).pvalue < 0.05
        strata[firsts] = units.max() + 1 + _N_PARTS * run + parts * shifts
    return strata[first_equal(units)]
