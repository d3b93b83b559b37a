"""Finding channels that have changed places, by how they correlate with the others."""

import numpy as np

from brainzoo.preprocess.drift.bands import variances
from brainzoo.preprocess.drift.matching import misfit, sizes, standardised, with_ridge

_MOST_SWAPS = 4  # that are found one by one


def likeliest_order(usual: np.ndarray, new: np.ndarray) -> np.ndarray:
    """For each of the usual channels, the new one that holds its signal."""
    before, now = np.log(sizes(usual)), np.log(sizes(new))
    now -= np.median(now - before)
    order = _by_correlations(usual, new)
    moved = order != np.arange(len(order))
    # A failing electrode correlates with nothing, and so seems to belong wherever that matters least.
    gaps, gaps_after = np.abs(now - before)[moved], np.abs(now[order] - before)[moved]
    is_believable = not moved.any() or gaps_after.max() < np.log(4) or gaps_after.sum() < 0.5 * gaps.sum()
    return order if is_believable else np.arange(len(order))


def _by_correlations(usual: np.ndarray, new: np.ndarray) -> np.ndarray:
    usual, new = standardised(usual), standardised(new)
    precision, levelled = np.linalg.inv(with_ridge(_levelled(usual))), _levelled(new)
    same = np.arange(usual.shape[-1])

    def misfit_of(order: np.ndarray) -> float:
        return misfit(usual, new[:, order][:, :, order])

    order, left = same, misfit_of(same)
    for _ in range(_MOST_SWAPS):
        rival = _after_best_swap(precision, levelled, order)
        if left - (after := misfit_of(rival)) < 0.15 + 2.5 * after / len(same):
            break
        order, left = rival, after
    if left > 0.5 * len(same):
        starts = (order, same[::-1], np.roll(same, 1), np.roll(same, -1))
        rival = min((_after_all_swaps(precision, levelled, start) for start in starts), key=misfit_of)
        order = rival if misfit_of(rival) < 0.4 * left else order
    return order


def _levelled(covariances: np.ndarray) -> np.ndarray:
    return covariances / np.exp(np.log(variances(covariances)).mean(axis=-1))[:, None, None]


def _after_all_swaps(precision: np.ndarray, new: np.ndarray, order: np.ndarray) -> np.ndarray:
    for _ in order:
        order, before = _after_best_swap(precision, new, order), order
        if order is before:
            break
    return order


def _after_best_swap(precision: np.ndarray, new: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The swap that most lowers the trace of `precision @ new`. Where none does, `order` itself."""
    new = new[:, order][:, :, order]
    changes = (_contrasts(precision) * _contrasts(new) - 2 * _contrasts(precision @ new)).sum(axis=0)
    first, second = np.unravel_index(changes.argmin(), changes.shape)
    if changes[first, second] > -1e-9:
        return order
    swapped = order.copy()
    swapped[[first, second]] = order[[second, first]]
    return swapped


def _contrasts(matrices: np.ndarray) -> np.ndarray:
    """For each pair of channels, the quadratic form of their difference."""
    diagonals = variances(matrices)
    return diagonals[:, None] + diagonals[:, :, None] - matrices - matrices.mT
