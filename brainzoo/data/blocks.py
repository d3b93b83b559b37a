"""Recordings, sessions and stretches that hold one class. Whatever drifts tells them apart, and so the classes."""

import functools
from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy

from brainzoo.data.splits import are_alike, independent_rows, joined_by
from brainzoo.data.table import REST
from brainzoo.data.timeline import Timeline

if TYPE_CHECKING:
    from brainzoo.data.dataset import Dataset

KINDS = ("recording", "block", "session")
LONG = 6  # trials in a row where all classes come in blocks; twice as many where only some do
_TIMES_USUAL = 3  # a block is at least this much longer than the stretches of a random order
_MOST_OF_A_CLASS, _MOST_PEOPLE = 0.9, 0.8
_BY_CHANCE = 0.01
# How seldom a random order may have so many repeats. Counting a streak once costs little, and a flaw must be sure.
_LIKELY, _SURE = 0.2, 0.002
_LEAST_REPEATED = 0.15  # the share of trials that repeat the one before, of those that would not in a random order


@dataclass(frozen=True)
class Blocks:
    of_row: dict[str, np.ndarray]  # by kind, the number of each row's block, or -1
    # The kind, if any, of which nearly everybody has one per class, in one order. No split can mend that.
    single: str
    repeats: np.ndarray  # each row's streak where trials seem to be repeated on purpose, or -1

    @classmethod
    def of(cls, data: "Dataset") -> "Blocks":
        return cls.in_(Timeline.of(data))

    @classmethod
    def in_(cls, trials: Timeline) -> "Blocks":
        """Folds, checks and intervals all ask about the same trials, so the last few answers are kept."""
        key = tuple((each.dtype.str, each.tobytes()) for each in map(np.asarray, vars(trials).values()))
        return _found_in(key)

    @classmethod
    def _search(cls, trials: Timeline) -> "Blocks":
        found, (classes, counts) = cls._among_all(trials), np.unique(trials.labels, return_counts=True)
        if len(classes) < 3:
            return found
        # Rest, or whatever else comes between the trials of a task, would hide the blocks of the other classes.
        others = trials.labels != (REST if REST in classes.tolist() else classes[counts.argmax()])
        if not _lies_between(trials, ~others):
            return found
        among = cls._among_all(trials[others])
        for ours, theirs in ((found.repeats, among.repeats), *((found.of_row[x], among.of_row[x]) for x in KINDS)):
            ours[others] = np.where(theirs < 0, ours[others], ours.max() + 1 + theirs)
        return cls(found.of_row, found.single or among.single, found.repeats)

    @property
    def are_any(self) -> bool:
        return bool(self.single) or any((each >= 0).any() for each in self.of_row.values())

    @classmethod
    def _among_all(cls, trials: Timeline) -> "Blocks":
        of_row, repeats = {kind: np.full(len(trials), -1) for kind in KINDS}, np.full(len(trials), -1)
        labels = np.unique(trials.labels, return_inverse=True)[1]
        if not labels.any():
            return cls(of_row, "", repeats)
        streaks, people = trials.streaks(), trials.people()
        units, singles = dict(zip(KINDS, (trials.run, streaks, trials.session), strict=True)), []
        for rows in people:
            own = labels[rows]
            shares = np.bincount(own if np.ptp(own) else labels) / len(own if np.ptp(own) else labels)
            counts = independent_rows(trials.groups[rows], own)
            for kind, unit in units.items():
                found = (_in_long_stretches if kind == "block" else _in_pure_units)(unit[rows], own, counts, shares)
                of_row[kind][rows[found]] = unit[rows[found]]
            by_chance = _chance_of_repeats(streaks[rows[counts]], own[counts])
            if by_chance < _LIKELY:
                repeats[rows] = streaks[rows]
            if by_chance < _SURE:
                of_row["block"][rows] = streaks[rows]
            # One person's short blocks can be held out of another's training, unless everybody had one order.
            shortest = 2 if by_chance < _SURE and len(people) > 1 else LONG
            single = next((kind for kind, unit in units.items() if _is_one_per_class(unit[rows], own, shortest)), "")
            singles.append((single, tuple(dict.fromkeys(own.tolist()))))
        (single, _), count = Counter(singles).most_common(1)[0]
        return cls(of_row, single if count >= _MOST_PEOPLE * len(singles) else "", repeats)

    def joined(self, groups: np.ndarray) -> np.ndarray:
        """`groups`, with each block's made one."""
        return joined_by(groups, *self.of_row.values())

    def independent(self, groups: np.ndarray) -> np.ndarray:
        """What counts once in an interval or a permutation: as `joined`, and also where repeats are only likely."""
        return joined_by(self.joined(groups), self.repeats)


@functools.lru_cache(maxsize=4)
def _found_in(columns: tuple[tuple[str, bytes], ...]) -> Blocks:
    blocks = Blocks._search(Timeline(*(np.frombuffer(content, kind) for kind, content in columns)))
    for each in (blocks.repeats, *blocks.of_row.values()):
        each.flags.writeable = False
    return blocks


def _lies_between(trials: Timeline, is_filler: np.ndarray) -> bool:
    """Whether most other classes are mostly, and more than once, followed by these trials."""
    order = np.concatenate(trials.people())
    labels, is_filler = trials.labels[order], is_filler[order]
    ends = np.flatnonzero((labels[:-1] != labels[1:]) & ~is_filler[:-1])
    after = (is_filler[ends[labels[ends] == label] + 1] for label in np.unique(labels[ends]))
    is_followed = [each.sum() > max(1, len(each) / 2) for each in after]
    return 2 * sum(is_followed) > len(np.unique(labels[~is_filler]))


def _chance_of_repeats(streaks: np.ndarray, labels: np.ndarray) -> float:
    """How often a random order would have so few trials that stand alone, or so many that repeat the one before.

    It is 1 where the order is near a random one's, however many trials there are to show a difference.
    """
    n, counts, lengths = len(labels), np.bincount(labels), np.unique(streaks, return_counts=True)[1]
    if np.count_nonzero(counts) < 2 or len(lengths) == n:
        return 1.0
    n_alone, usually_alone = np.sum(lengths == 1), counts @ (1 - counts / n) ** 2
    n_repeated, usually_repeated = n - len(lengths), counts @ (counts - 1) / n
    chances = [1.0]
    if 3 * n_alone <= usually_alone:
        chances.append(scipy.stats.poisson.cdf(n_alone, usually_alone))
    if n_repeated - usually_repeated >= _LEAST_REPEATED * (n - usually_repeated):
        chances.append(scipy.stats.binom.sf(n_repeated - 1, n - 1, usually_repeated / (n - 1)))
    return float(min(chances))


def _in_pure_units(units: np.ndarray, labels: np.ndarray, counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    of_row = np.unique(units, return_inverse=True)[1]
    is_block = are_alike(units, labels) & (np.bincount(of_row, counts)[of_row] > 1)
    found = np.zeros(len(units), bool)
    for label in np.unique(labels[is_block]):
        own = is_block & (labels == label)
        expected = np.sum(shares[label] ** np.bincount(of_row))
        is_no_chance = scipy.stats.poisson.sf(len(np.unique(units[own])) - 1, expected) < _BY_CHANCE
        found |= own & is_no_chance & (own.sum() >= _MOST_OF_A_CLASS * np.sum(labels == label))
    return found


def _in_long_stretches(stretches: np.ndarray, labels: np.ndarray, counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    classes = np.unique(labels)
    lengths = np.array([counts[labels == each].sum() / len(np.unique(stretches[labels == each])) for each in classes])
    is_long = (lengths * (1 - shares[classes]) >= _TIMES_USUAL) & (lengths >= LONG)
    return np.isin(labels, classes[is_long if is_long.all() else is_long & (lengths >= 2 * LONG)])


def _is_one_per_class(units: np.ndarray, labels: np.ndarray, shortest: int) -> bool:
    sizes = np.unique(labels, return_counts=True)[1]
    is_one_each = 1 < len(sizes) == len(np.unique(units)) and sizes.min() >= shortest
    return bool(is_one_each and are_alike(units, labels).all())
