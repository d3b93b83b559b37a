"""The win rate: how often a sentence suits its own recording better than a matched other one."""

from typing import ClassVar

import numpy as np

from brainzoo.common.errors import BrainzooError
from brainzoo.metrics.classification import Scores, accuracy_interval
from brainzoo.metrics.statistics import gain_p

NO_RIVALS = "No trial has a rival for the permuted control: one of the same subject and stratum, with another sentence."


class WinScores(Scores):
    """`accuracy` is the win rate, so `chance` and `permuted` are one half."""

    measure: ClassVar[str] = "win rate"
    control: ClassVar[str] = "permuted recordings"

    win_rate: float
    p_value: float | None  # that it lies above one half by chance; None with one group


def win_shares(own: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """For each item, the share of its rivals `(permutation, item)` that it beats. Ties count half, NaN not at all."""
    # Rounding differs between batches, and must not decide between two equal prompts.
    wins = np.where(np.isclose(own, rivals, rtol=1e-5, atol=0), 0.5, own > rivals)
    is_real = ~np.isnan(rivals)
    return np.where(is_real.any(axis=0), (wins * is_real).sum(axis=0) / np.maximum(is_real.sum(axis=0), 1), np.nan)


def score_wins(shares: np.ndarray, groups: np.ndarray, n_seen: int = 0) -> WinScores:
    has_rival = ~np.isnan(shares)
    if not has_rival.any():
        raise BrainzooError(NO_RIVALS)
    shares, groups = shares[has_rival], groups[has_rival]
    return WinScores(
        n=len(shares),
        accuracy=shares.mean(),
        interval=accuracy_interval(shares, groups),
        chance=0.5,
        permuted=0.5,
        n_seen=n_seen,
        win_rate=shares.mean(),
        p_value=gain_p(shares - 0.5, groups),
    )
