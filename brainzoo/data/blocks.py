"""Recordings, sessions and long stretches that hold one class. Whatever drifts tells them apart, and so the classes."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import stats

from brainzoo.data.dataset import REST, Dataset
from brainzoo.data.splits import are_alike, first_equal, independent_rows, join_groups

KINDS = ("recording", "block", "session")
LONG = 6  # trials in a row where all classes come in blocks; twice as many where only some do
_TIMES_USUAL = 3  # a block is at least this much longer than the stretches of a random order
_MOST_OF_A_CLASS, _MOST_PEOPLE = 0.9, 0.8
_BY_CHANCE = 0.01


@dataclass(frozen=True)
class Blocks:
    of_row: dict[str, np.ndarray]  # by kind, the number of each row's block, or -1
    # The kind, if any, of which nearly everybody has one per class, in one order. No split can mend that.
    single: str

    @classmethod
    def of(cls, data: Dataset) -> "Blocks":
        """From the table alone. Files, and trials that came cut, are taken to be in the order of recording."""
        found, (classes, counts) = cls._among_all(data), np.unique(data.labels, return_counts=True)
        if found.are_any or len(classes) < 3:
            return found
        # Rest, or whatever else comes between the trials of a task, would hide the blocks of the other classes.
        others = data.labels != (REST if REST in classes else classes[counts.argmax()])
        among = cls._among_all(data[others])
        for kind, blocks in among.of_row.items():
            found.of_row[kind][others] = blocks
        return cls(found.of_row, among.single)

    @property
    def are_any(self) -> bool:
        return bool(self.single) or any((each >= 0).any() for each in self.of_row.values())

    @classmethod
    def _among_all(cls, data: Dataset) -> "Blocks":
        of_row = {kind: np.full(len(data), -1) for kind in KINDS}
        labels = np.unique(data.labels, return_inverse=True)[1]
        if not labels.any():
            return cls(of_row, "")
        subjects, groups = data.table["subject"], data.groups
        sessions = _numbered(first_equal(subjects), first_equal(data.table["session"]))
        files = np.array([id(each) for each in data.recordings])[data.recording_of_row]
        recordings = _numbered(sessions, first_equal(data.table["run"]), files)
        onsets = data.onsets
        order = np.lexsort((np.where(np.isnan(onsets), data.item_of_row, onsets), recordings))
        stretches = np.empty(len(data), int)
        # In an array whose every trial is called a run, a stretch goes on from one to the next.
        spans = np.where(np.bincount(recordings)[recordings] > 1, recordings, -1 - _numbered(sessions, files))
        stretches[order] = np.cumsum(np.r_[0, (np.diff(labels[order]) != 0) | (np.diff(spans[order]) != 0)])
        units, singles = dict(zip(KINDS, (recordings, stretches, sessions), strict=True)), []
        for subject in np.unique(subjects):
            rows = order[subjects[order] == subject]
            own = labels[rows]
            shares = np.bincount(own if np.ptp(own) else labels) / len(own if np.ptp(own) else labels)
            counts = independent_rows(groups[rows], own)
            for kind, unit in units.items():
                found = (_in_long_stretches if kind == "block" else _in_pure_units)(unit[rows], own, counts, shares)
                of_row[kind][rows[found]] = unit[rows[found]]
            single = next((kind for kind, unit in units.items() if _is_one_per_class(unit[rows], own)), "")
            singles.append((single, tuple(dict.fromkeys(own.tolist()))))
        (single, _), count = Counter(singles).most_common(1)[0]
        return cls(of_row, single if count >= _MOST_PEOPLE * len(singles) else "")

    def joined(self, groups: np.ndarray) -> np.ndarray:
        """`groups`, with each block's made one."""
        for blocks in self.of_row.values():
            if len(rows := np.flatnonzero(blocks >= 0)):
                groups = join_groups(groups, np.column_stack([rows, first_equal(blocks)[rows]]))
        return groups


def _numbered(*columns: np.ndarray) -> np.ndarray:
    """Equal for rows that agree in all columns, and rising with their first appearance."""
    return first_equal(np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1])


def _in_pure_units(units: np.ndarray, labels: np.ndarray, counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    of_row = np.unique(units, return_inverse=True)[1]
    is_block = are_alike(units, labels) & (np.bincount(of_row, counts)[of_row] > 1)
    found = np.zeros(len(units), bool)
    for label in np.unique(labels[is_block]):
        own = is_block & (labels == label)
        expected = np.sum(shares[label] ** np.bincount(of_row))
        is_no_chance = stats.poisson.sf(len(np.unique(units[own])) - 1, expected) < _BY_CHANCE
        found |= own & is_no_chance & (own.sum() >= _MOST_OF_A_CLASS * np.sum(labels == label))
    return found


def _in_long_stretches(stretches: np.ndarray, labels: np.ndarray, counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    classes = np.unique(labels)
    lengths = np.array([counts[labels == each].sum() / len(np.unique(stretches[labels == each])) for each in classes])
    is_long = (lengths * (1 - shares[classes]) >= _TIMES_USUAL) & (lengths >= LONG)
    return np.isin(labels, classes[is_long if is_long.all() else is_long & (lengths >= 2 * LONG)])


def _is_one_per_class(units: np.ndarray, labels: np.ndarray) -> bool:
    sizes = np.unique(labels, return_counts=True)[1]
    return bool(1 < len(sizes) == len(np.unique(units)) and sizes.min() >= LONG and are_alike(units, labels).all())
