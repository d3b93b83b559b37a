"""Weights of trials as repeats of them, which every model and every learnt step of a recipe then follows."""

from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.data.dataset import Dataset

_MEAN_REPEATS = 4  # for weights that are no small whole numbers; more would be finer, and slower
_MOST_MEAN_REPEATS = 10


def repeated(data: Dataset, counts: np.ndarray) -> Dataset:
    """A trial and its repeats share a group, so that no inner split parts them."""
    if (counts <= 1).all():
        return data if counts.all() else data[counts == 1]
    named = data.with_columns(group=[f"weighted {number}" for number in data.groups])
    return named[np.repeat(np.arange(len(data)), counts)]


def repeats_for(weights: Any, n_trials: int) -> np.ndarray:
    try:
        given = np.broadcast_to(np.asarray(weights, float), n_trials)
    except (TypeError, ValueError) as error:
        raise BrainzooError(f"'sample_weight' needs one number for each of the {n_trials} trials.") from error
    if not np.isfinite(given).all() or (given < 0).any() or not given.any():
        raise BrainzooError("'sample_weight' needs finite numbers that are not negative, and not all zero.")
    used = given[given > 0]
    if np.allclose(used, used[0], atol=0):
        return (given > 0).astype(int)
    if not (given % 1).any() and used.mean() <= _MOST_MEAN_REPEATS:
        return given.astype(int)
    # Rounding the running sum, in the order of size, keeps the share of any range of weights.
    order, counts = np.argsort(given, kind="stable"), np.zeros(n_trials, int)
    counts[order] = np.diff(np.round(np.cumsum(given[order]) * _MEAN_REPEATS / used.mean()), prepend=0)
    return counts
