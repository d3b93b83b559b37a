"""Splits by group. Each takes one value per row, and returns row masks or folds."""

from collections.abc import Sequence

import numpy as np
import scipy


def first_rows(subjects: np.ndarray, groups: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each subject's first `count` rows, and the later rows that share no group with any of them."""
    first = np.zeros(len(subjects), bool)
    for subject in np.unique(subjects):
        first[np.flatnonzero(subjects == subject)[:count]] = True
    return first, ~np.isin(groups, groups[first])


def validation_rows(
    groups: np.ndarray, strata: Sequence[np.ndarray], fraction: float, seed: int, times: np.ndarray | None = None
) -> np.ndarray:
    """Whole groups that make up about `fraction` of the rows.

    Every value of every column in `strata` (each class, say) keeps at least half of its rows for training,
    and is held out about as much as the others. Where no group can go on these terms, none does.

    times: a number per row. The groups are then taken in that order, and not at random.
    """
    held = np.zeros(len(groups), bool)
    if fraction == 0:
        return held
    _, firsts, group_of_row = np.unique(groups, return_index=True, return_inverse=True)
    n_groups = group_of_row.max() + 1
    counts = np.hstack([_counts_by_group(group_of_row, n_groups, column) for column in strata])
    totals = counts.sum(axis=0)
    sizes = np.bincount(group_of_row)
    order = np.random.default_rng(seed).permutation(n_groups) if times is None else np.argsort(times[firsts])

    taken, chosen, n_held = np.zeros_like(totals), np.zeros(n_groups, bool), 0
    # The first pass fills each stratum to its share; the second tops up where groups are too coarse for that.
    for limit in (np.minimum(np.ceil(fraction * totals), totals / 2), totals / 2):
        for group in order:
            nearer_to_goal = n_held + sizes[group] / 2 <= fraction * len(groups)
            if not chosen[group] and (nearer_to_goal or not n_held) and np.all(taken + counts[group] <= limit):
                chosen[group] = True
                taken += counts[group]
                n_held += sizes[group]
    return chosen[group_of_row]


def _counts_by_group(group_of_row: np.ndarray, n_groups: int, column: np.ndarray) -> np.ndarray:
    values, value_of_row = np.unique(column, return_inverse=True)
    counts = np.zeros((n_groups, len(values)), int)
    np.add.at(counts, (group_of_row, value_of_row), 1)
    return counts


def overlapping_pairs(onsets: np.ndarray, labels: np.ndarray, seconds: float) -> np.ndarray:
    """`(pair, 2)`: rows of one label that follow each other within `seconds`.

    Shared samples give a trial's label away only where the other trial has that label too. Joining all
    overlaps would make one group of any fast-paced run.
    """
    order = np.lexsort((onsets, labels))
    pairs = np.column_stack([order[:-1], order[1:]])
    return pairs[(labels[order[:-1]] == labels[order[1:]]) & (np.diff(onsets[order]) < seconds)]


def first_equal(values: np.ndarray) -> np.ndarray:
    """For each row, the first row that has its value."""
    _, firsts, kinds = np.unique(values, return_index=True, return_inverse=True)
    return firsts[kinds]


def join_groups(groups: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """`groups`, with those of each pair of rows made one."""
    size = groups.max() + 1
    links = scipy.sparse.coo_array(
        (np.ones(len(pairs)), (groups[pairs[:, 0]], groups[pairs[:, 1]])), shape=(size, size)
    )
    return scipy.sparse.csgraph.connected_components(links, directed=False)[1][groups]


def joined_by(groups: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    """`groups`, with those of rows that agree in any of `columns` made one. A value of -1 joins nothing."""
    for column in columns:
        if len(rows := np.flatnonzero(column >= 0)):
            groups = join_groups(groups, np.column_stack([rows, first_equal(column)[rows]]))
    return groups


def numbered_by(*columns: np.ndarray) -> np.ndarray:
    """Equal for rows that agree in all columns of numbers, and rising with their first appearance."""
    return first_equal(np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1])


def assign_folds(groups: np.ndarray, labels: np.ndarray | None, n_folds: int, seed: int) -> np.ndarray:
    """Each row's fold. There are no more folds than groups, and given `labels` each has its share of every class."""
    _, group_of_row = np.unique(groups, return_inverse=True)
    n_groups = group_of_row.max() + 1
    counts = _counts_by_group(group_of_row, n_groups, np.zeros(len(groups)) if labels is None else labels)
    shares = counts / counts.sum(axis=0)
    order = np.random.default_rng(seed).permutation(n_groups)
    order = order[np.argsort(-shares[order].max(axis=1), kind="stable")]

    # Largest first, each group goes to the fold that has least of its classes; on a tie, to the smallest.
    held, fold_of_group = np.zeros((min(n_folds, n_groups), counts.shape[1])), np.zeros(n_groups, int)
    for group in order:
        fold_of_group[group] = fold = np.lexsort((held.sum(axis=1).round(12), (held @ shares[group]).round(12)))[0]
        held[fold] += shares[group]
    return fold_of_group[group_of_row]


def calibration_folds(groups: np.ndarray, labels: np.ndarray, n_folds: int) -> np.ndarray:
    """Each row's fold, for rows too few to lose any; -1 for a class's only row, which always trains.

    Groups stay whole where every class is then in every training set. A few trials are often one group, though.
    Each class is then cut into consecutive stretches, so that neighbours in time mostly stay together.
    """
    classes, of_row, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if len(np.unique(groups)) < len(groups):
        folds = assign_folds(groups, labels, n_folds, 0)
        if all(len(np.unique(labels[folds != fold])) == len(classes) for fold in np.unique(folds)):
            return folds
    folds = np.full(len(labels), -1)
    for number in np.flatnonzero(counts > 1):
        # A fold takes the same part of the session from every class, or drift would seem to tell them apart.
        first = number * (counts[number] < n_folds)  # but those with few rows must not all skip the same fold
        folds[of_row == number] = (np.arange(counts[number]) * n_folds // counts[number] + first) % n_folds
    return folds


def are_alike(units: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each row, whether all rows of its unit have one value."""
    firsts = first_equal(units)
    return np.bincount(firsts, values != values[firsts])[firsts] == 0


def independent_rows(groups: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A group of one class, such as the windows of one block, counts once. In any other, each row counts."""
    return ~are_alike(groups, labels) | (first_equal(groups) == np.arange(len(groups)))


def count_independent(groups: np.ndarray, labels: np.ndarray) -> int:
    return int(independent_rows(groups, labels).sum())
